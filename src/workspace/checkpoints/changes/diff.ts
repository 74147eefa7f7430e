/** Showing the session's edits. Git compares two trees that are made for the purpose, and hold only those files. */
import { writeFile } from 'node:fs/promises';
import { GitError, nulTerminated } from '../git/git.js';
import { type BytePath, displayList, displayPath } from '../git/paths.js';
import { type Repository, scratchPath } from '../git/repository.js';
import { type Edit, isFile, LINK, sameVersion, type Version } from '../git/versions.js';
import { paced } from '../pace.js';
import type { ChangedFile, Changes, Patch } from '../types.js';
import type { Work } from './attribution.js';

interface Comparison {
  trees: string[];
  edits: Map<BytePath, Edit>;
  warnings: string[];
}

export async function patchOf(repository: Repository, work: Work): Promise<Patch> {
  const { trees, edits, warnings } = await compare(repository, work);
  if (edits.size === 0) return { patch: Buffer.alloc(0), warnings };
  return { patch: await repository.git.bytes(['diff-tree', '-r', '--patch', '--binary', ...trees]), warnings };
}

export async function changesOf(repository: Repository, work: Work): Promise<Changes> {
  const { trees, edits, warnings } = await compare(repository, work);
  const changes: Changes = { files: [], added: 0, removed: 0, warnings };
  if (edits.size === 0) return changes;
  for await (const line of paced(await repository.git.fields(['diff-tree', '-r', '-z', '--numstat', ...trees]))) {
    const [, added, removed, path = ''] = /^(\S+)\t(\S+)\t(.*)$/s.exec(line) ?? [];
    const counts = { added: Number(added) || 0, removed: Number(removed) || 0, binary: added === '-' };
    changes.files.push({ path: displayPath(path), status: statusOf(edits.get(path)), ...counts });
    changes.added += counts.added;
    changes.removed += counts.removed;
  }
  return changes;
}

function statusOf(edit: Edit | undefined): ChangedFile['status'] {
  if (edit?.before === 'absent') return 'added';
  return edit?.after === 'absent' ? 'deleted' : 'modified';
}

async function compare(repository: Repository, work: Work): Promise<Comparison> {
  const edits = new Map<BytePath, Edit>();
  const mixed: BytePath[] = [];
  const unrecorded = new Set(work.unrecorded);
  for await (const [path, { first, last, stretches, beganUnrecorded }] of paced(work.files)) {
    if (beganUnrecorded || last === 'unrecorded') unrecorded.add(path);
    if (last === 'unrecorded') continue;
    let own: Version | undefined = first;
    for (const stretch of stretches) own = own && (await replay(repository, stretch, own));
    if (!own || work.unsure.has(path)) mixed.push(path);
    edits.set(path, { before: first, after: own ?? last });
  }
  const warnings: string[] = [];
  if (mixed.length > 0) {
    warnings.push(
      `Somebody else's changes could not be told from the session's, and are included: ${displayList(mixed)}.`,
    );
  }
  if (unrecorded.size > 0) {
    warnings.push(
      `Changes are not shown for the time that a file was ignored or too large: ${displayList([...unrecorded])}.`,
    );
  }
  if (edits.size === 0) return { trees: [], edits, warnings };
  const trees = await Promise.all([treeOf(repository, edits, 'before'), treeOf(repository, edits, 'after')]);
  return { trees, edits, warnings };
}

/** Makes the same edit to another version of the file, by a three-way merge. Undefined if it does not fit there. */
async function replay(repository: Repository, { before, after }: Edit, onto: Version): Promise<Version | undefined> {
  if (sameVersion(before, onto) || after === 'absent') return after;
  if (!isFile(before) || !isFile(after) || !isFile(onto)) return undefined;
  const mode = before.mode === after.mode ? onto.mode : after.mode;
  if (before.blob === onto.blob) return { ...after, mode };
  if (before.blob === after.blob) return { ...onto, mode };
  if ([onto, before, after].some((version) => version.mode === LINK)) return undefined;

  const { git } = repository;
  const sides = await Promise.all(
    [onto, before, after].map(async ({ blob }) => {
      const path = scratchPath(repository);
      await writeFile(path, git.stream(['cat-file', 'blob', blob]));
      return path;
    }),
  );
  try {
    const merged = await git.bytes(['merge-file', '--stdout', ...sides]);
    const blob = await git.run(['hash-object', '-w', '--stdin'], { input: merged.toString('latin1') });
    return { ...after, mode, blob };
  } catch (error) {
    // The hunks overlap, or the file is binary.
    if (error instanceof GitError) return undefined;
    throw error;
  }
}

async function treeOf(repository: Repository, edits: Map<BytePath, Edit>, side: keyof Edit): Promise<string> {
  const entries: string[] = [];
  for await (const [path, { [side]: version }] of paced(edits)) {
    if (isFile(version)) entries.push(`${version.mode} ${version.blob}\t${path}`);
  }
  const index = scratchPath(repository);
  await repository.git.run(['update-index', '-z', '--index-info'], { index, input: nulTerminated(entries) });
  return repository.git.run(['write-tree'], { index, config: ['core.fsyncMethod=batch'] });
}
