/**
 * Putting recorded files on disk. Git's own checkout is not used, since it clears away whatever is in its way, leaves
 * half a file if it is killed, and knows only two sets of permissions.
 *
 * Invariant: each path holds its old version or its new one, whole. A file is written under a draft name, which no
 * checkpoint records, and then renamed. A draft that a death leaves behind is replaced when the work is repeated.
 */
import * as fs from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { errorCode } from '../../../system/atomic-file.js';
import type { Git } from '../git/git.js';
import { type BytePath, hasFalseParent, onDisk, parentsOf, statOf } from '../git/paths.js';
import { type FileVersion, LINK } from '../git/versions.js';
import { paced } from '../pace.js';
import { CheckpointError } from '../types.js';

const DRAFT = '.perdure-checkout.tmp';

export interface Write {
  path: BytePath;
  version: FileVersion;
  /** Whether the file that is there now may go. If not, a file there is an obstacle. */
  replace: boolean;
}

export interface Checkout {
  removals: BytePath[];
  writes: Write[];
  /** The permission bits for folders that have to be made. */
  folders?: Map<BytePath, number>;
}

/**
 * Returns the paths that it left as they were: a link, a folder or a file that must stay is in the way, or the folder
 * may not be written to. Nothing beyond a link is touched.
 */
export async function checkOut(git: Git, root: string, checkout: Checkout): Promise<Set<BytePath>> {
  const { removals, writes, folders = new Map<BytePath, number>() } = checkout;
  const obstructed = new Set<BytePath>();
  const needed = new Set(writes.flatMap(({ path }) => parentsOf(path)));
  // Removals come first, since a file may have to make way for a folder of the same name, or the reverse.
  for await (const path of paced(removals)) {
    if (!(await remove(root, path, needed).catch(falseIfForbidden))) obstructed.add(path);
  }
  const made: BytePath[] = [];
  const makeFolder = (path: BytePath): void => {
    // It is no more open to others than it was, and ours to write in until the end.
    fs.mkdirSync(onDisk(root, path), (folders.get(path) ?? 0o777) | 0o700);
    made.unshift(path);
  };
  try {
    for await (const [write, content] of withContents(git, writes)) {
      if (!(await place(root, write, content, makeFolder).catch(falseIfForbidden))) obstructed.add(write.path);
    }
  } finally {
    for (const path of made) setPermissions(root, path, folders.get(path));
  }
  return obstructed;
}

/** Returns false if the folder is not there, lies beyond a link, or is not ours to change. */
export function setPermissions(root: string, folder: BytePath, permissions: number | undefined): boolean {
  if (permissions === undefined || hasFalseParent(root, folder) || !statOf(root, folder)?.isDirectory()) return false;
  try {
    fs.chmodSync(onDisk(root, folder), permissions);
    return true;
  } catch (error) {
    return falseIfForbidden(error);
  }
}

function falseIfForbidden(error: unknown): false {
  if (['EACCES', 'EPERM', 'EROFS', 'EBUSY'].includes(errorCode(error) ?? '')) return false;
  throw error;
}

/** Also removes the folders that this leaves empty, unless they are `needed` again. */
async function remove(root: string, path: BytePath, needed: Set<BytePath>): Promise<boolean> {
  // In a repeat, what was restored may already have taken the file's place.
  if (hasFalseParent(root, path) || statOf(root, path)?.isDirectory()) return true;
  if (statOf(root, path)) fs.unlinkSync(onDisk(root, path));
  for (const parent of parentsOf(path).reverse()) if (needed.has(parent) || !removeIfEmpty(root, parent)) break;
  return true;
}

type MakeFolder = (path: BytePath) => void;

function makeRoom(root: string, { path, replace }: Write, makeFolder: MakeFolder): boolean {
  if (hasFalseParent(root, path)) return false;
  const occupant = statOf(root, path);
  if (occupant) return occupant.isDirectory() ? removeIfHollow(root, path) : replace;
  for (const parent of parentsOf(path)) if (!statOf(root, parent)) makeFolder(parent);
  return true;
}

async function place(root: string, write: Write, content: Buffer, makeFolder: MakeFolder): Promise<boolean> {
  const { path, version } = write;
  if (!makeRoom(root, write, makeFolder)) return false;
  const draft = onDisk(root, path.replace(/[^/]*$/, DRAFT));
  const occupant = statOf(root, path);
  if (fs.lstatSync(draft, { throwIfNoEntry: false })) fs.unlinkSync(draft);
  if (version.mode === LINK) {
    fs.symlinkSync(content, draft);
  } else {
    await writeFile(draft, content, { flag: 'wx', mode: 0o600 }).catch((error) => {
      fs.rmSync(draft, { force: true });
      throw error;
    });
    fs.chmodSync(draft, version.permissions);
  }
  // A worker that runs as root must not take a user's file away from them.
  if (occupant && process.getuid?.() === 0) await fs.promises.lchown(draft, occupant.uid, occupant.gid).catch(() => {});
  fs.renameSync(draft, onDisk(root, path));
  return true;
}

/** Removes a folder that holds nothing but empty folders. */
function removeIfHollow(root: string, folder: BytePath): boolean {
  const names = fs.readdirSync(onDisk(root, folder), 'latin1').map((name) => `${folder}/${name}`);
  const isHollow = names.every((path) => statOf(root, path)?.isDirectory() && removeIfHollow(root, path));
  return isHollow && removeIfEmpty(root, folder);
}

function removeIfEmpty(root: string, folder: BytePath): boolean {
  try {
    fs.rmdirSync(onDisk(root, folder));
    return true;
  } catch (error) {
    return errorCode(error) === 'ENOENT';
  }
}

/** Reads all the blobs through one git process, and holds one of them at a time. */
async function* withContents(git: Git, writes: Write[]): AsyncGenerator<[Write, Buffer]> {
  if (writes.length === 0) return;
  const input = writes.map(({ version }) => `${version.blob}\n`).join('');
  const output = git.stream(['cat-file', '--batch=%(objectsize)', '--buffer'], { input });
  let held: Buffer = Buffer.alloc(0);

  async function holdAtLeast(bytes: number): Promise<void> {
    const chunks = [held];
    for (let length = held.length; length < bytes; length += chunks.at(-1)?.length ?? 0) {
      const next = await output.next();
      if (next.done) throw new CheckpointError('git gave less than was asked of it');
      chunks.push(next.value);
    }
    if (chunks.length > 1) held = Buffer.concat(chunks);
  }

  try {
    for await (const write of paced(writes)) {
      // Each blob comes as its size, a line end, its content and another line end.
      while (!held.includes('\n')) await holdAtLeast(held.length + 1);
      const start = held.indexOf('\n') + 1;
      const end = start + Number(held.toString('latin1', 0, start));
      if (Number.isNaN(end)) throw new CheckpointError(`the repository has lost object ${write.version.blob}`);
      await holdAtLeast(end + 1);
      yield [write, held.subarray(start, end)];
      held = held.subarray(end + 1);
    }
  } finally {
    await output.return(undefined);
  }
}
