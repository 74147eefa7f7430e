/** Telling the session's edits from a person's. */
import type { Checkpoint, Snapshot, StepNotes, UnrecordedChange } from '../checkpoint.js';
import type { Git } from '../git/git.js';
import { type BytePath, parentsOf } from '../git/paths.js';
import { type Edit, editsBetween, sameVersion, type Version } from '../git/versions.js';
import { paced } from '../pace.js';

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

/** What the session did in some checkpoints. A path that it left as it found it is nowhere in this. */
export interface Work {
  files: Map<BytePath, FileHistory>;
  /** The permission bits of folders, as the session found them and as it left them. A folder that it removed has no `last`. */
  folders: Map<BytePath, { first: number; last?: number }>;
  /** Ignored and oversized files, and `.git` folders, that it changed. */
  unrecorded: Set<BytePath>;
  /** Whether it removed, or cut short, something that it had found there and that no checkpoint holds. */
  hasLoss: boolean;
  /** Set if it wrote over such a file. It holds the sizes that they had, where those are known. */
  overwritten?: Set<number>;
  /** Files whose change may as well be a person's. */
  unsure: Set<BytePath>;
  /** Files that it moved here from a place that no checkpoint covers. */
  movedIn: Set<BytePath>;
  /** Files that something other than a file tool wrote. They may have been made from other files. */
  derived: Set<BytePath>;
}

export async function sessionWork(
  git: Git,
  history: Checkpoint[],
  isChosen: (checkpoint: Checkpoint) => boolean,
): Promise<Work> {
  const chosen = history.filter((one) => isChosen(one) && (one.cause.kind === 'step' || one.cause.kind === 'undone'));
  const pairs = chosen.map((one): [Snapshot, Checkpoint] => [history[one.number - 1] ?? one, one]);
  const changes = chosen.flatMap(({ cause }) => (cause.kind === 'step' && cause.unrecorded) || []);
  const work: Work = {
    files: new Map(),
    folders: folderEdits(pairs),
    ...netUnrecorded(changes),
    unsure: new Set(),
    movedIn: new Set(),
    derived: new Set(),
  };
  for (const [at, edits] of (await editsBetween(git, pairs)).entries()) {
    const cause = chosen[at]?.cause;
    const touched = cause?.kind === 'undone' ? new Set(cause.touched) : undefined;
    const notes: StepNotes = cause?.kind === 'step' ? cause : { dictated: true };
    for (const path of notes.unsure === 'all' ? edits.keys() : (notes.unsure ?? [])) work.unsure.add(path);
    for (const path of notes.movedIn ?? []) work.movedIn.add(path);
    for await (const [path, edit] of paced(edits)) {
      if (touched && !touched.has(path)) continue;
      if (!notes.dictated) work.derived.add(path);
      const file = extend(work.files.get(path), edit);
      if (file.beganUnrecorded || !isRoundTrip(file, touched !== undefined)) work.files.set(path, file);
      else work.files.delete(path);
    }
  }
  work.hasLoss ||=
    [...work.files.values()].some(({ beganUnrecorded, last }) => beganUnrecorded && last === 'absent') ||
    [...work.movedIn].some((path) => (work.files.get(path)?.last ?? 'absent') === 'absent');
  return work;
}

export function isEmpty({ files, folders, unrecorded }: Work): boolean {
  return files.size + unrecorded.size === 0 && [...folders.values()].every(({ last }) => last === undefined);
}

function folderEdits(pairs: [Snapshot, Checkpoint][]): Work['folders'] {
  const folders: Work['folders'] = new Map();
  const made = new Set<BytePath>();
  for (const [{ details: from }, { details: to, cause }] of pairs) {
    if (from.folders === to.folders || !from.folders) continue;
    const [before, after] = [new Map(from.folders), new Map(to.folders)];
    for (const path of new Set([...before.keys(), ...after.keys()])) {
      const [first, last] = [folders.get(path)?.first ?? before.get(path), after.get(path)];
      if (before.get(path) === last || made.has(path)) continue;
      const isKept = before.has(path) && last !== undefined;
      if (isKept && cause.kind === 'undone' && !cause.touched.includes(`${path}/`)) continue;
      if (first === undefined) made.add(path);
      else if (first === last) folders.delete(path);
      else folders.set(path, { first, last });
    }
  }
  return folders;
}

function netUnrecorded(changes: UnrecordedChange[]): Pick<Work, 'unrecorded' | 'hasLoss' | 'overwritten'> {
  const unrecorded = new Set<BytePath>();
  const made = new Set<BytePath>();
  let hasLoss = false;
  let overwritten: Set<number> | undefined;
  for (const [path, kind, sizes = []] of changes) {
    if (kind === 'added' && !unrecorded.has(path)) made.add(path);
    const isOwn = made.has(path) || parentsOf(path).some((parent) => made.has(`${parent}/`));
    if (isOwn && kind === 'removed') unrecorded.delete(path);
    else unrecorded.add(path);
    hasLoss ||= !isOwn && (kind === 'removed' || kind === 'cut');
    if (isOwn || kind !== 'changed') continue;
    overwritten ??= new Set();
    for (const size of sizes) overwritten.add(size);
  }
  return { unrecorded, hasLoss, overwritten };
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
