/**
 * Noticing changes to what no checkpoint holds: ignored and oversized files, and `.git` folders. An undo cannot take
 * them back, but it must name them, and must not remove what was made from a file that is gone.
 *
 * Sizes and times are kept in one file of the repository, which each checkpoint replaces. Only what differed from it
 * goes into the journal. What is too large to be searched at every step is searched by the undo, which goes by times alone.
 */
import { opendirSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { readSmallFile, replaceFile } from '../../../system/atomic-file.js';
import type { Checkpoint, Details, StepNotes, UnrecordedChange } from '../checkpoint.js';
import { type BytePath, onDisk, parentsOf, statOf } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { paced } from '../pace.js';

/** Past these, a folder is not entered, so that a `node_modules` does not slow every step. */
const MOST_IN_ONE_FOLDER = 5000;
const MOST_IN_ALL_FOLDERS = 20_000;
/** More changes than this in one ignored folder are filed under the folder's name. */
const MOST_NAMED = 10;
const MOST_SIZES = 1000;

/** The size, which is -1 for a folder that was not entered, and the time of the last change. */
type Stamp = [size: number, changed: number];

/** By the ignored or oversized path, the stamps of all that it holds. */
export type Inventory = Map<BytePath, Map<BytePath, Stamp>>;

const inventoryFile = ({ folder }: Repository): string => join(folder, 'unrecorded.json');

export async function takeInventory(
  workspace: string,
  { ignored, oversized, repositories }: Details,
  isReserved: (path: BytePath) => boolean,
): Promise<Inventory> {
  // Git writes in its folder even for `git status`, so only its coming and going counts.
  const bornAt = (path: BytePath): number => visibleStat(workspace, path)?.birthtimeMs ?? 0;
  const inventory: Inventory = new Map(repositories.map((path) => [path, new Map([[path, [0, bornAt(path)]]])]));
  let left = MOST_IN_ALL_FOLDERS;
  for await (const top of paced([...oversized, ...ignored])) {
    const stamps = new Map<BytePath, Stamp>();
    const queue = [top.replace(/\/$/, '')];
    for await (const path of paced(queue)) {
      const stats = visibleStat(workspace, path);
      if (!stats || (stats.isDirectory() && isReserved(`${path}/`))) continue;
      const room = Math.min(left, MOST_IN_ONE_FOLDER - queue.length);
      const names = stats.isDirectory() ? namesUpTo(room, onDisk(workspace, path)) : undefined;
      if (names) queue.push(...names.map((name) => `${path}/${name}`));
      else stamps.set(path, stampOf(stats));
      left -= names?.length ?? 0;
    }
    if (stamps.size > 0) inventory.set(top, stamps);
  }
  return inventory;
}

/** What differs from the inventory that was last kept, at the time `since`. Nothing does if none was. */
export async function unrecordedChanges(
  repository: Repository,
  workspace: string,
  now: Inventory,
  since: number,
): Promise<UnrecordedChange[]> {
  const before = await keptInventory(repository);
  if (!before) return [];
  // A new rule may file the same paths under another folder.
  const known = new Set([...before.values()].flatMap((stamps) => [...stamps.keys()]));

  const changes: UnrecordedChange[] = [];
  for await (const top of paced(new Set([...before.keys(), ...now.keys()]))) {
    const found: UnrecordedChange[] = [];
    // The limits may fall elsewhere than last time. What has merely come into view, or left it, is not new.
    const opened = new Set(foldersNotEntered(before.get(top)).filter((path) => !now.get(top)?.has(path)));
    for (const [path, [size]] of now.get(top) ?? []) {
      if (known.has(path) || (size < 0 && before.has(top))) continue;
      if (!parentsOf(path).some((parent) => opened.has(parent))) found.push([path, 'added']);
    }
    for (const [path, stamp] of before.get(top) ?? []) {
      const stats = now.get(top)?.has(path) ? undefined : visibleStat(workspace, path);
      const present = now.get(top)?.get(path) ?? (stats && stampOf(stats));
      if (!present) found.push([path, 'removed']);
      else if (String(present) !== String(stamp)) found.push(changeOf(path, stamp, present));
    }
    const recent = await search(workspace, [...opened], (time) => time >= since || undefined);
    const all = found.concat(recent.get(true) ?? []);
    if (all.length > MOST_NAMED && !before.has(top)) changes.push([top, 'added']);
    else if (all.length > MOST_NAMED && !now.has(top)) changes.push([top, 'removed']);
    else changes.push(...summarised(top, all));
  }
  return changes;
}

export function isPartial(inventory: Inventory): boolean {
  return [...inventory.values()].some((stamps) => foldersNotEntered(stamps).length > 0);
}

/** Searches the folders that were not entered, and adds to each step in `history` what changed there while it ran. */
export async function addUnsearched(repository: Repository, workspace: string, history: Checkpoint[]): Promise<void> {
  const steps = history.flatMap(({ cause }) => (cause.kind === 'step' && cause.unsearched ? [cause] : []));
  const stepAt = (time: number): StepNotes | undefined =>
    steps.findLast(({ unsearched }) => unsearched && unsearched[0] <= time && time <= unsearched[1]);
  for (const [top, stamps] of (steps.length > 0 && (await keptInventory(repository))) || []) {
    for (const [step, changes] of await search(workspace, foldersNotEntered(stamps), stepAt))
      step.unrecorded = [...(step.unrecorded ?? []), ...summarised(top, changes)];
  }
}

/** Call it once the changes are in the journal, so that a death in between loses none. */
export async function keepInventory(repository: Repository, inventory: Inventory): Promise<void> {
  const text = JSON.stringify([...inventory].map(([top, stamps]) => [top, [...stamps]]));
  const file = inventoryFile(repository);
  if ((await readSmallFile(file)) !== text) await replaceFile(file, text, { sync: false });
}

async function keptInventory(repository: Repository): Promise<Inventory | undefined> {
  const text = await readSmallFile(inventoryFile(repository));
  if (!text?.endsWith(']')) return undefined;
  const kept: [BytePath, [BytePath, Stamp][]][] = JSON.parse(text);
  return new Map(kept.map(([top, stamps]) => [top, new Map(stamps)]));
}

/** Walks all of `folders`, and gathers their changes by the occasion on which each was made. Other times are passed over. */
async function search<Occasion>(
  workspace: string,
  folders: BytePath[],
  occasionAt: (time: number) => Occasion | undefined,
): Promise<Map<Occasion, UnrecordedChange[]>> {
  const found = new Map<Occasion, Map<BytePath, UnrecordedChange[1]>>();
  const queue = [...folders];
  for await (const path of paced(queue)) {
    const stats = visibleStat(workspace, path);
    const names = stats?.isDirectory() && namesUpTo(Infinity, onDisk(workspace, path));
    for (const name of names || []) queue.push(`${path}/${name}`);
    const occasion = stats && occasionAt(stats.ctimeMs);
    if (!stats || occasion === undefined) continue;
    const kinds = found.get(occasion) ?? new Map<BytePath, UnrecordedChange[1]>();
    found.set(occasion, kinds);
    const isNew = occasionAt(stats.birthtimeMs) === occasion;
    kinds.set(path, isNew ? 'added' : stats.isDirectory() || stats.size === 0 ? 'cut' : 'changed');
    // A folder's time moves when a name in it comes or goes. Unless one came, one went.
    const parent = parentsOf(path).at(-1) ?? '';
    if (isNew && kinds.get(parent) === 'cut') kinds.set(parent, 'changed');
  }
  return new Map([...found].map(([occasion, kinds]) => [occasion, [...kinds]]));
}

function foldersNotEntered(stamps = new Map<BytePath, Stamp>()): BytePath[] {
  return [...stamps].flatMap(([path, [size]]) => (size < 0 ? [path] : []));
}

function changeOf(path: BytePath, [before]: Stamp, [now]: Stamp): UnrecordedChange {
  // A folder's time does not say whether a name in it came or went.
  return before < 0 || now < before / 2 ? [path, 'cut'] : [path, 'changed', [before]];
}

/** Many changes in one ignored folder become one. */
function summarised(top: BytePath, changes: UnrecordedChange[]): UnrecordedChange[] {
  if (changes.length <= MOST_NAMED) return changes;
  if (changes.some(([, kind]) => kind === 'removed' || kind === 'cut')) return [[top, 'cut']];
  const sizes = new Set(changes.flatMap(([, , sizes = []]) => sizes));
  return [sizes.size > MOST_SIZES ? [top, 'cut'] : [top, 'changed', [...sizes]]];
}

function stampOf(stats: Stats): Stamp {
  // Unlike the time of the last write, this one moves with a `chmod`, and `cp -p` cannot set it back.
  return [stats.isDirectory() ? -1 : stats.size, stats.ctimeMs];
}

function visibleStat(workspace: string, path: BytePath): Stats | undefined {
  try {
    return statOf(workspace, path);
  } catch {
    return undefined;
  }
}

/** Undefined if the folder has more names, or cannot be read. */
function namesUpTo(most: number, path: Buffer): BytePath[] | undefined {
  try {
    const folder = opendirSync(path, { encoding: 'latin1', bufferSize: 256 });
    try {
      const names: BytePath[] = [];
      for (let entry = folder.readSync(); entry; entry = folder.readSync()) {
        if (names.push(entry.name) > most) return undefined;
      }
      return names.sort();
    } finally {
      folder.closeSync();
    }
  } catch {
    return undefined;
  }
}
