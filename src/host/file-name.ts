import { createHash } from 'node:crypto';

/** A file name for any text. It is readable, stays in its folder, and is distinct even where case is ignored. */
export function fileNameFor(text: string): string {
  if (/^[a-z0-9][a-z0-9._-]{0,99}$/.test(text)) return text;
  const readable = text.replace(/[^\w-]+/g, '_').slice(0, 60);
  // UTF-16 keeps lone surrogates apart, which UTF-8 would turn into one character.
  return `${readable}~${createHash('sha256').update(text, 'utf16le').digest('hex').slice(0, 24)}`;
}
