/**
 * A session's record, as one file for each revision. The highest counts, so racing writers need no lock. The lowest
 * is always synced, and stands in for an unsynced one that a power cut has torn.
 */
import { unlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { SessionRecord } from '../../contract/transcript.js';
import { ifExists, namesIn, readSmallFile, replaceFile } from '../../system/atomic-file.js';
import { damaged, parseIfWhole } from '../damage.js';
import { inFolder, onDisk } from './disk.js';

export function saveRecord(folder: string, record: SessionRecord): Promise<void> {
  return onDisk(folder, async () => {
    const stored = await revisionsIn(folder);
    if (stored.some((revision) => revision > record.revision)) return;
    const lower = stored.filter((revision) => revision < record.revision);
    const sync = record.state !== 'running' || lower.length === 0;
    const path = pathOf(folder, record.revision);
    await inFolder(path, () => replaceFile(path, `${JSON.stringify(record)}\n`, { sync }));
    const spent = sync ? lower : lower.slice(0, -1);
    await Promise.all(spent.map((revision) => ifExists(() => unlinkSync(pathOf(folder, revision)))));
  });
}

export function readRecord(folder: string): Promise<SessionRecord | undefined> {
  return onDisk(folder, async () => {
    const revisions = await revisionsIn(folder);
    if (revisions.length === 0) return undefined;
    for (const revision of revisions) {
      const text = await readSmallFile(pathOf(folder, revision));
      const replaced = text === undefined && !(await revisionsIn(folder)).includes(revision);
      if (replaced) return readRecord(folder);
      const record = parseIfWhole<SessionRecord>(text ?? '');
      if (record) return record;
    }
    throw damaged(folder);
  });
}

/** Highest first. */
async function revisionsIn(folder: string): Promise<number[]> {
  const names = await namesIn(folder);
  return names
    .filter((name) => /^record-\d+\.json$/.test(name))
    .map((name) => Number.parseInt(name.slice('record-'.length), 10))
    .sort((a, b) => b - a);
}

function pathOf(folder: string, revision: number): string {
  return join(folder, `record-${revision}.json`);
}
