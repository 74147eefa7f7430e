/** A patch as text for a reader. Git encodes a binary file's content, which nobody could read or mask, so that is dropped. */
export function readablePatch(patch: Uint8Array): string {
  const text = new TextDecoder().decode(patch);
  return text.replace(/(?<=\n)GIT binary patch\n.*?(?=(?<=\n)diff --git |$)/gs, 'Binary files differ\n');
}
