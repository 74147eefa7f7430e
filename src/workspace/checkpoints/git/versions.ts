/** Reading snapshots: what each path held, and what differs between two of them. */
import { type Details, type Snapshot, usualPermissionsOf } from '../checkpoint.js';
import { paced } from '../pace.js';
import { type Git, NO_FILE, rawDifferences } from './git.js';
import { type BytePath, parentsOf } from './paths.js';

export const LINK = '120000';
const EXECUTABLE = '100755';

export interface FileVersion {
  /** Git's mode, which tells a plain file, an executable and a link apart. */
  mode: string;
  blob: string;
  permissions: number;
}

/** A path is `unrecorded` where it was left out, so that there was, or may have been, a file of unknown content. */
export type Version = FileVersion | 'absent' | 'unrecorded';

export interface Edit {
  before: Version;
  after: Version;
}

export function isFile(version: Version): version is FileVersion {
  return typeof version === 'object';
}

export function sameVersion(a: Version, b: Version): boolean {
  return isFile(a) && isFile(b) ? a.blob === b.blob && a.mode === b.mode && a.permissions === b.permissions : a === b;
}

export async function filesOf(git: Git, { tree, details }: Snapshot): Promise<Map<BytePath, FileVersion>> {
  const files = new Map<BytePath, FileVersion>();
  for await (const line of paced(await git.fields(['ls-tree', '-r', '-z', tree]))) {
    const tab = line.indexOf('\t');
    const [mode = '', , blob = ''] = line.slice(0, tab).split(' ');
    const path = line.slice(tab + 1);
    files.set(path, fileVersion(details, path, mode, blob));
  }
  return files;
}

/** The edits that lead from the first snapshot of each pair to the second. One git process serves all the pairs. */
export async function editsBetween(git: Git, pairs: [Snapshot, Snapshot][]): Promise<Map<BytePath, Edit>[]> {
  const differing = pairs.filter(([from, to]) => from.tree !== to.tree);
  const input = differing.map(([from, to]) => `${from.tree} ${to.tree}\n`).join('');
  const fields = input ? await git.fields(['diff-tree', '--stdin', '-r', '-z'], { input }) : [];
  const edits = new Map(pairs.map((pair) => [pair, new Map<BytePath, Edit>()]));

  let pair: [Snapshot, Snapshot] | undefined;
  for await (const { heading, oldMode, newMode, oldId, newId, path } of paced(rawDifferences(fields))) {
    // Git repeats each line of input before that pair's first record.
    if (heading) pair = differing.shift();
    if (!pair) break;
    const [from, to] = pair;
    edits.get(pair)?.set(path, {
      before:
        oldMode === NO_FILE ? beforeEntering(from.details, path) : fileVersion(from.details, path, oldMode, oldId),
      after: newMode === NO_FILE ? withoutFile(to.details, path) : fileVersion(to.details, path, newMode, newId),
    });
  }
  for (const [[from, to], found] of edits) if (from.details !== to.details) await addUnseen(git, from, to, found);
  return [...edits.values()];
}

/** Adds the edits that leave the tree as it was: oversized files that came or went, and changed permissions. */
async function addUnseen(git: Git, from: Snapshot, to: Snapshot, edits: Map<BytePath, Edit>): Promise<void> {
  const [old, now] = [lookUp(from.details), lookUp(to.details)];
  for (const path of [...old.oversized, ...now.oversized]) {
    if (edits.has(path) || old.oversized.has(path) === now.oversized.has(path)) continue;
    edits.set(path, { before: beforeEntering(from.details, path), after: withoutFile(to.details, path) });
  }
  const paths = [...old.permissions.keys(), ...now.permissions.keys()].filter(
    (path) => !edits.has(path) && old.permissions.get(path) !== now.permissions.get(path),
  );
  const files = paths.length > 0 ? await filesOf(git, to) : undefined;
  for (const path of paths) {
    const after = files?.get(path);
    if (after) edits.set(path, { before: fileVersion(from.details, path, after.mode, after.blob), after });
  }
}

function fileVersion(details: Details, path: BytePath, mode: string, blob: string): FileVersion {
  const usual = usualPermissionsOf(details.usualPermissions, mode === EXECUTABLE);
  return { mode, blob, permissions: lookUp(details).permissions.get(path) ?? usual };
}

/** A file that enters the tree is not new if it was there all along, and only ignored or too large. */
function beforeEntering(details: Details, path: BytePath): Version {
  const { ignored, oversized } = lookUp(details);
  const wasIgnored = ignored.has(path) || parentsOf(path).some((parent) => ignored.has(`${parent}/`));
  return wasIgnored || oversized.has(path) ? 'unrecorded' : 'absent';
}

/** A file leaves the tree only by being deleted or by growing too large, never by being ignored. */
export function withoutFile(details: Details, path: BytePath): Version {
  return lookUp(details).oversized.has(path) ? 'unrecorded' : 'absent';
}

interface Tables {
  permissions: Map<BytePath, number>;
  ignored: Set<BytePath>;
  oversized: Set<BytePath>;
}

const tables = new WeakMap<Details, Tables>();

function lookUp(details: Details): Tables {
  const found = tables.get(details) ?? {
    permissions: new Map(details.otherPermissions),
    ignored: new Set(details.ignored),
    oversized: new Set(details.oversized),
  };
  tables.set(details, found);
  return found;
}
