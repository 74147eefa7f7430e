/** Drawing what a session changed in its files. */
import type { ChangedFile, TurnChanges, Undone } from '../../contract/files.js';
import { SKIP_REASONS, undoTargetName } from '../../view/undo.js';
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

/** What became of each file, and what to say of the whole. `commands` take the undo back, and force it. */
export function undoneLines(
  { target, restored, removed, skipped }: Undone,
  commands: { again: string; force: string },
  dryRun = false,
): { files: string[]; remarks: string[] } {
  const files = [
    ...restored.map((path) => `restored  ${pathLabel(path)}`),
    ...removed.map((path) => `removed   ${pathLabel(path)}`),
    ...skipped.map(({ path, reason }) => `skipped   ${pathLabel(path)} (${SKIP_REASONS[reason]})`),
  ];
  const count = restored.length + removed.length;
  const remarks: string[] = [];
  if (dryRun) remarks.push('This was a dry run, so nothing has changed.');
  else if (count > 0)
    remarks.push(
      `Undid ${undoTargetName(target)} in ${plural(count, 'file')}.`,
      `To take that back: ${commands.again}`,
    );
  else remarks.push(skipped.length > 0 ? 'Nothing was undone.' : 'There is nothing to undo.');
  if (skipped.some(({ reason }) => reason === 'changed'))
    remarks.push(`To overwrite the others' changes too: ${commands.force}`);
  return { files, remarks };
}

/** A name with a line end in it must not pass for two. */
function pathLabel(path: string): string {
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
