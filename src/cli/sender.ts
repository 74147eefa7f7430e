import { userInfo } from 'node:os';

/** Who approves or answers from this process, for the transcript. A container's user may have a number and no name. */
export function localSender(): string {
  try {
    return `cli:${userInfo().username}`;
  } catch {
    return `cli:${process.getuid?.()}`;
  }
}
