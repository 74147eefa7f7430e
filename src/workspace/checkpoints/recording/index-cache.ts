/**
 * The git index of the last snapshot, which lets the next one read only the files that were touched.
 *
 * Invariant: the cache is used only for the very snapshot that it was made with. Git works on a draft under a new name,
 * and the label is removed before the draft takes the index's place and written after. A death at any point leaves a
 * label that is right or none, and without one the index is rebuilt from the tree, which costs only time.
 */
import { createHash } from 'node:crypto';
import { linkSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { readSmallFile, replaceFile } from '../../../system/atomic-file.js';
import type { Snapshot } from '../checkpoint.js';
import type { BytePath } from '../git/paths.js';
import { type Repository, scratchPath } from '../git/repository.js';

export interface DraftIndex {
  index: string;
  /**
   * Files that changed just before the snapshot. Git compares times in whole seconds, so it would miss a `chmod` in
   * the same second. These are looked at again whatever git says.
   */
  recent: BytePath[];
  /** When the workspace was last looked at, if that is known. */
  scannedAt?: number;
}

const indexFile = ({ folder }: Repository): string => join(folder, 'cached-index');
const labelFile = ({ folder }: Repository): string => join(folder, 'cached-index.json');

/** An index that holds `snapshot`, for the caller to change. */
export async function draftIndex(repository: Repository, workspace: string, snapshot: Snapshot): Promise<DraftIndex> {
  const index = scratchPath(repository);
  const label = JSON.parse((await readSmallFile(labelFile(repository))) ?? '{}');
  if (label.fingerprint === fingerprintOf(workspace, snapshot)) {
    // Git never writes into an index, but replaces it. A link also keeps the time, by which git finds racy entries.
    linkSync(indexFile(repository), index);
    return { index, recent: label.recent, scannedAt: label.scannedAt };
  }
  await repository.git.run(['read-tree', snapshot.tree], { index });
  return { index, recent: [] };
}

export async function keepIndex(
  repository: Repository,
  workspace: string,
  snapshot: Snapshot,
  { index, recent }: DraftIndex,
): Promise<void> {
  forgetIndex(repository);
  renameSync(index, indexFile(repository));
  const label = { fingerprint: fingerprintOf(workspace, snapshot), recent, scannedAt: Date.now() };
  await replaceFile(labelFile(repository), JSON.stringify(label), { sync: false });
}

export function forgetIndex(repository: Repository): void {
  rmSync(labelFile(repository), { force: true });
}

function fingerprintOf(workspace: string, { tree, details }: Snapshot): string {
  return createHash('sha256')
    .update(JSON.stringify([workspace, tree, details.otherPermissions, details.folders?.length]))
    .digest('hex');
}
