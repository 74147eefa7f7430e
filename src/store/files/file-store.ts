/** The default store: one file for each write-once record. docs/reference/storage.md has the layout. */
import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { FeedEvent, SessionEvent } from '../../contract/events.js';
import type { Entry, SessionRecord } from '../../contract/transcript.js';
import { ifExists } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import { type BlobContent, findBlob, type StoredBlob } from '../blob-content.js';
import { damaged, missingEntry } from '../damage.js';
import { StoreError } from '../errors.js';
import { Listeners } from '../notices.js';
import { byRecency, type EventTypes, type FeedReading, type SessionQuery, type Store } from '../store.js';
import { findBlobFile, writeBlobFile } from './blob-files.js';
import { onDisk, PRIVATE_FOLDER, readJson, watchFolder, writeOnce } from './disk.js';
import { FeedFiles } from './feed-files.js';
import { RecordListing } from './record-listing.js';
import { readRecord, saveRecord } from './session-record.js';

const FORMAT_VERSION = 1;

export async function openFileStore(home: string, namespace: string): Promise<Store> {
  const root = resolve(home, 'store', fileNameFor(namespace));
  await checkFormat(root);
  return new FileStore(root);
}

async function checkFormat(root: string): Promise<void> {
  const path = join(root, 'format.json');
  const ours = { version: FORMAT_VERSION };
  const { version } = (await readJson<typeof ours>(path)) ?? (await writeOnce(path, ours)).stored;
  if (version === FORMAT_VERSION) return;
  if (!(version > FORMAT_VERSION)) throw damaged(path);
  throw new StoreError(
    `The store in ${root} has format ${version}, and this Perdure reads format ${FORMAT_VERSION}. Nothing was ` +
      'changed. Go back to the newer Perdure that wrote it, or set PERDURE_HOME to another folder.',
    true,
  );
}

class FileStore implements Store {
  readonly #root: string;
  readonly #feeds: FeedFiles;
  readonly #listing: RecordListing;
  readonly #listeners = new Listeners((hear) => watchFolder(join(this.#root, 'notices'), hear));

  constructor(root: string) {
    this.#root = root;
    this.#feeds = new FeedFiles(join(root, 'feeds'));
    this.#listing = new RecordListing(join(root, 'sessions'));
  }

  async putEntry(session: string, entry: Entry): Promise<Entry> {
    return (await writeOnce(this.#fileOf(session, 'entries', entry.id), entry)).stored;
  }

  getEntry(session: string, id: string): Promise<Entry | undefined> {
    return readJson(this.#fileOf(session, 'entries', id));
  }

  async *ancestry(session: string, head: string): AsyncIterable<Entry> {
    for (let id: string | null = head; id !== null; ) {
      const entry = await this.getEntry(session, id);
      if (!entry) throw missingEntry(session, id);
      yield entry;
      id = entry.parent;
    }
  }

  async putOnce<T>(session: string, key: string, value: T): Promise<{ won: boolean; value: T }> {
    const { won, stored } = await writeOnce(this.#fileOf(session, 'claims', key), { key, value });
    return { won, value: stored.value };
  }

  async getValue<T>(session: string, key: string): Promise<T | undefined> {
    return (await readJson<{ value: T }>(this.#fileOf(session, 'claims', key)))?.value;
  }

  putBlob(session: string, content: BlobContent): Promise<StoredBlob> {
    return writeBlobFile(join(this.#folderOf(session), 'blobs'), content);
  }

  getBlob(session: string, ref: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    return findBlob(this, session, ref, (owner) => findBlobFile(join(this.#folderOf(owner), 'blobs', ref)));
  }

  saveSession(record: SessionRecord): Promise<void> {
    return saveRecord(this.#folderOf(record.id), record);
  }

  getSession(id: string): Promise<SessionRecord | undefined> {
    return readRecord(this.#folderOf(id));
  }

  listSessions(): Promise<SessionRecord[]> {
    return this.#listing.read();
  }

  async findSessions(query: SessionQuery): Promise<{ records: SessionRecord[]; total: number }> {
    const { states, words = [], subagents = true, after, limit } = query;
    const folded = (text: string): string => text.normalize().toLowerCase();
    const [only, except] = [query.only && new Set(query.only), new Set(query.except)];
    const matching = (await this.listSessions()).filter(
      ({ id, title, state, parent }) =>
        (only?.has(id) ?? true) &&
        !except.has(id) &&
        (states?.includes(state) ?? true) &&
        (subagents || parent === undefined) &&
        (query.parent === undefined || parent === query.parent) &&
        words.every((word) => folded(`${id} ${title}`).includes(folded(word))),
    );
    const rest = matching.filter((record) => !after || byRecency(record, after) > 0);
    return { records: rest.sort(byRecency).slice(0, limit), total: matching.length };
  }

  /** The session goes in one rename, so a crash leaves no half of it. The next erasure finishes the cleaning. */
  async eraseSession(id: string): Promise<void> {
    const erased = join(this.#root, 'erased');
    await this.#feeds.drop(id);
    await onDisk(this.#folderOf(id), async () => {
      await mkdir(erased, PRIVATE_FOLDER);
      await ifExists(rename(this.#folderOf(id), join(erased, randomUUID())));
      for (const name of await readdir(erased)) await rm(join(erased, name), { recursive: true, force: true });
    });
  }

  publish(session: string, events: FeedEvent[]): Promise<void> {
    return this.#feeds.publish(session, events);
  }

  feedEnd(session: string): Promise<string> {
    return this.#feeds.end(session);
  }

  readFeed(session: string, options: FeedReading = {}): AsyncIterable<SessionEvent> {
    return this.#feeds.read(session, options);
  }

  readFeedBackwards(session: string, cursor?: string, types?: EventTypes): AsyncIterable<SessionEvent> {
    return this.#feeds.readBackwards(session, cursor, types);
  }

  dropFeed(session: string): Promise<void> {
    return this.#feeds.drop(session);
  }

  isWatched(): boolean {
    return true;
  }

  /** A file that comes and goes. Without the folder, nobody has ever listened. */
  async notify(topic: string): Promise<void> {
    const path = join(this.#root, 'notices', fileNameFor(topic));
    await writeFile(path, '')
      .then(() => rm(path))
      .catch(() => {});
  }

  listen(topic: string, listener: () => void): () => void {
    return this.#listeners.add(fileNameFor(topic), listener);
  }

  async close(): Promise<void> {
    this.#listeners.close();
    this.#feeds.close();
  }

  #folderOf(session: string): string {
    return join(this.#root, 'sessions', fileNameFor(session));
  }

  #fileOf(session: string, kind: 'entries' | 'claims', key: string): string {
    return join(this.#folderOf(session), kind, `${fileNameFor(key)}.json`);
  }
}
