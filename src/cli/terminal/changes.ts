/** Drawing what a session changed in its files. */
import type { ChangedFile, TurnChanges } from '../../contract/files.js';
import { bold, cyan, green, plural, printable, red } from './style.js';

const LETTERS = { added: 'A', modified: 'M', deleted: 'D' };

export function changesLine({ count, added, removed }: Omit<TurnChanges, 'files'>): string {
  return `${plural(count, 'file')} changed, +${added} −${removed}`;
}

/** The path comes last, so that it is never cut. */
export function statLines(files: ChangedFile[]): string[] {
  const sizeOf = ({ binary, added, removed }: ChangedFile): string => (binary ? 'binary' : `+${added} −${removed}`);
  const width = files.reduce((widest, file) => Math.max(widest, sizeOf(file).length), 0);
  return files.map((file) => `${LETTERS[file.status]}  ${sizeOf(file).padEnd(width)}  ${pathLabel(file.path)}`);
}

/** A name with a line end in it must not pass for two. */
export function pathLabel(path: string): string {
  return /[\n\r\t]/.test(path) ? JSON.stringify(path) : path;
}

/** For a terminal. */
export function drawPatch(patch: string): string {
  let inHeading = false;
  const lines = printable(patch).split('\n');
  const drawn = lines.map((line) => {
    if (line.startsWith('diff --git ')) inHeading = true;
    if (line.startsWith('@@')) inHeading = false;
    const paint = inHeading ? bold : { '@': cyan, '+': green, '-': red }[line.charAt(0)];
    return paint && line ? paint(line, process.stdout) : line;
  });
  return drawn.join('\n');
}
