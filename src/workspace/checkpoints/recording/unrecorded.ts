/**
 * Noticing changes to what no checkpoint holds: ignored and oversized files, and `.git` folders. An undo cannot take
 * them back, but it must name them, and must not remove what was made from a file that is gone.
 *
 * Sizes and times are kept in one file of the repository, which each checkpoint replaces. Only what differed from it
 * goes into the journal.
 */
import { opendirSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { readSmallFile, replaceFile } from '../../../system/atomic-file.js';
import type { Details, UnrecordedChange } from '../checkpoint.js';
import { type BytePath, onDisk, statOf } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { paced } from '../pace.js';

/** Past these, a folder is judged by its own time alone, so that a `node_modules` does not slow every step. */
const MOST_IN_ONE_FOLDER = 5000;
const MOST_IN_ALL_FOLDERS = 20_000;
/** More changes than this in one ignored folder are filed under the folder's name. */
const MOST_NAMED = 10;

/** The size, which is -1 for a folder that was not entered, and the time of the last write. */
type Stamp = [size: number, modified: number];

/** By the ignored or oversized path, the stamps of all that it holds. */
export type Inventory = Map<BytePath, Map<BytePath, Stamp>>;

const inventoryFile = ({ folder }: Repository): string => join(folder, 'unrecorded.json');

export async function takeInventory(
  workspace: string,
  { ignored, oversized, repositories }: Details,
  isReserved: (path: BytePath) => boolean,
): Promise<Inventory> {
  // Git writes in its folder even for `git status`, so only its coming and going counts.
  const inventory: Inventory = new Map(repositories.map((path) => [path, new Map([[path, [0, 0]]])]));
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

/** What differs from the inventory that was last kept. Nothing does if none was. */
export async function unrecordedChanges(
  repository: Repository,
  workspace: string,
  now: Inventory,
): Promise<UnrecordedChange[]> {
  const text = await readSmallFile(inventoryFile(repository));
  if (!text?.endsWith(']')) return [];
  const kept: [BytePath, [BytePath, Stamp][]][] = JSON.parse(text);
  const before: Inventory = new Map(kept.map(([top, stamps]) => [top, new Map(stamps)]));
  // A new rule may file the same paths under another folder.
  const known = new Set(kept.flatMap(([, stamps]) => stamps.map(([path]) => path)));

  const changes: UnrecordedChange[] = [];
  for await (const top of paced(new Set([...before.keys(), ...now.keys()]))) {
    const found: UnrecordedChange[] = [];
    for (const path of now.get(top)?.keys() ?? []) if (!known.has(path)) found.push([path, 'added']);
    for (const [path, stamp] of before.get(top) ?? []) {
      const stats = now.get(top)?.has(path) ? undefined : visibleStat(workspace, path);
      const kind = changeBetween(stamp, now.get(top)?.get(path) ?? (stats && stampOf(stats)));
      if (kind) found.push([path, kind]);
    }
    if (found.length <= MOST_NAMED) changes.push(...found);
    else if (!before.has(top)) changes.push([top, 'added']);
    else if (!now.has(top)) changes.push([top, 'removed']);
    else changes.push([top, found.some(([, kind]) => kind === 'removed' || kind === 'cut') ? 'cut' : 'changed']);
  }
  return changes;
}

/** Call it once the changes are in the journal, so that a death in between loses none. */
export async function keepInventory(repository: Repository, inventory: Inventory): Promise<void> {
  const text = JSON.stringify([...inventory].map(([top, stamps]) => [top, [...stamps]]));
  const file = inventoryFile(repository);
  if ((await readSmallFile(file)) !== text) await replaceFile(file, text, { sync: false });
}

function changeBetween([size, modified]: Stamp, now: Stamp | undefined): UnrecordedChange[1] | undefined {
  if (!now) return 'removed';
  if (now[0] === size && now[1] === modified) return undefined;
  // A folder's time moves when a name in it comes or goes, and does not say which.
  return size < 0 || now[0] < size / 2 ? 'cut' : 'changed';
}

function stampOf(stats: Stats): Stamp {
  return [stats.isDirectory() ? -1 : stats.size, stats.mtimeMs];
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
