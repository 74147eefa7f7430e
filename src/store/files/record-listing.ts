/** Lists the records of all sessions. A server does so every few seconds, so only what has changed is read again. */
import { statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { sep } from 'node:path';
import { setImmediate as giveWay } from 'node:timers/promises';
import type { SessionRecord } from '../../contract/transcript.js';
import { ifExists } from '../../system/atomic-file.js';
import { onDisk } from './disk.js';
import { readRecord } from './session-record.js';

/** Reads are synchronous, so other work gets a turn after this many. */
const BATCH = 500;
/** File times are coarse. A folder that changed this recently could change again and keep its time. */
const SETTLED_MS = 2000;

interface Known {
  /** The time of the session's folder. Each save renames a file into it, which moves that time. */
  changedAt: number;
  record: SessionRecord;
}

export class RecordListing {
  readonly #folder: string;
  #known = new Map<string, Known>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Most recently updated first. */
  read(): Promise<SessionRecord[]> {
    return onDisk(this.#folder, async () => {
      const names = (await ifExists(readdir(this.#folder))) ?? [];
      const settledBefore = Date.now() - SETTLED_MS;
      const known = new Map<string, Known>();
      const records: SessionRecord[] = [];
      for (const [index, name] of names.entries()) {
        if (index % BATCH === BATCH - 1) await giveWay();
        const folder = this.#folder + sep + name;
        const changedAt = statSync(folder, { throwIfNoEntry: false })?.mtimeMs;
        if (changedAt === undefined) continue;
        const earlier = this.#known.get(name);
        const record = earlier?.changedAt === changedAt ? earlier.record : await readRecord(folder);
        if (!record) continue;
        records.push(record);
        if (changedAt < settledBefore) known.set(name, { changedAt, record });
      }
      this.#known = known;
      return records.sort((a, b) => b.updatedAt - a.updatedAt);
    });
  }
}
