import { fileNameFor } from '../../system/paths.js';

/** The first two parameters of every statement about one session. */
export type Scope = [namespace: string, session: string];

export const IN_SESSION = 'namespace = $1 AND session = $2';

/** A key column's value for any text. Like a file name, it must be short and free of NULs and lone surrogates. */
export function keyFor(text: string): string {
  return fileNameFor(text);
}
