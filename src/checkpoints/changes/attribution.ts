/** Telling the session's edits from a person's. */
import type { Checkpoint, Snapshot } from '../checkpoint.js';
import type { Git } from '../git/git.js';
import type { BytePath } from '../git/paths.js';
import { type Edit, editsBetween, sameVersion, type Version } from '../git/versions.js';
import { paced } from '../recording/pace.js';

/** What the session did to one path. */
export interface FileHistory {
  /** The earliest version that is known, and the one that the session left. */
  first: Version;
  last: Version;
  /** Unbroken stretches of the session's work, in order. Between any two, somebody else changed the file. */
  stretches: Edit[];
  /** The file was ignored or too large before `first`, so its real beginning is not known. */
  beganUnrecorded: boolean;
}

/** The session's own edits in the chosen checkpoints, by path. A path that it left as it found it is not among them. */
export async function sessionEdits(
  git: Git,
  history: Checkpoint[],
  isChosen: (checkpoint: Checkpoint) => boolean,
): Promise<Map<BytePath, FileHistory>> {
  const chosen = history.filter((one) => isChosen(one) && (one.cause.kind === 'step' || one.cause.kind === 'undone'));
  const pairs = chosen.map((one): [Snapshot, Snapshot] => [history[one.number - 1] ?? one, one]);
  const files = new Map<BytePath, FileHistory>();
  for (const [at, edits] of (await editsBetween(git, pairs)).entries()) {
    const cause = chosen[at]?.cause;
    const touched = cause?.kind === 'undone' ? new Set(cause.touched) : undefined;
    for await (const [path, edit] of paced(edits)) {
      if (touched && !touched.has(path)) continue;
      const file = extend(files.get(path), edit);
      if (file.beganUnrecorded || !isRoundTrip(file, touched !== undefined)) files.set(path, file);
      else files.delete(path);
    }
  }
  return files;
}

function extend(file: FileHistory | undefined, { before, after }: Edit): FileHistory {
  if (!file || file.first === 'unrecorded') {
    return before === 'unrecorded'
      ? { first: after, last: after, stretches: [{ before: after, after }], beganUnrecorded: true }
      : { first: before, last: after, stretches: [{ before, after }], beganUnrecorded: file !== undefined };
  }
  const latest = file.stretches.at(-1);
  const continued = latest && sameVersion(latest.after, before) ? latest : undefined;
  const earlier = continued ? file.stretches.slice(0, -1) : file.stretches;
  const stretch = { before: continued?.before ?? before, after };
  const isVoid = sameVersion(stretch.before, after) && earlier.length > 0;
  return { ...file, last: after, stretches: isVoid ? earlier : [...earlier, stretch] };
}

/** A step that overwrites a person's edit with the first version is still a change. A forced undo is meant to do so. */
function isRoundTrip({ first, last, stretches }: FileHistory, byUndo: boolean): boolean {
  return sameVersion(first, last) && (byUndo || stretches.length === 1);
}
