/**
 * Feeds as files of JSON lines, which any process may append to. A file begins with a random mark, and a cursor is
 * that mark with a byte offset. A cursor into a file that was dropped since thus reads the next one from its start.
 */
import { randomBytes } from 'node:crypto';
import { appendFileSync, closeSync, fstatSync, mkdirSync, openSync } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { FeedEvent, SessionEvent } from '../../contract/events.js';
import { errorCode, ifExists } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import { parseIfWhole } from '../damage.js';
import { eventAt, Followers, malformedCursor } from '../followers.js';
import type { EventTypes, FeedReading } from '../store.js';
import { onDisk, PRIVATE_FOLDER, watchFolder } from './disk.js';

const MARK_BYTES = 8;
/** How much is read at once. It doubles for an event that is longer. */
const PAGE_BYTES = 64 * 1024;
/** A search keeps little of a page, so it reads larger ones. */
const SEARCH_PAGE_BYTES = 512 * 1024;
const NEWLINE = 0x0a;

interface FeedOffset {
  mark: string;
  offset: number;
}

interface OpenFeed {
  file: FileHandle;
  mark: string;
  size: number;
}

const START: FeedOffset = { mark: '0', offset: 0 };

export class FeedFiles {
  readonly #folder: string;
  readonly #followers: Followers;

  constructor(folder: string) {
    this.#folder = folder;
    this.#followers = new Followers((wake) => watchFolder(folder, wake));
  }

  /** Synchronous inside: that keeps calls in order, and live text never queues behind other sessions' syncs. */
  async publish(session: string, events: FeedEvent[]): Promise<void> {
    if (events.length === 0) return;
    const path = this.#pathOf(session);
    const lines = events.map((event) => JSON.stringify(event)).join('\n');
    await onDisk(path, async () => {
      const file = this.#openToAppend(path);
      try {
        const mark = fstatSync(file).size === 0 ? randomBytes(MARK_BYTES / 2).toString('hex') : '';
        // One write, which others cannot split. Its first newline ends any line that a crash left torn.
        appendFileSync(file, `${mark}\n${lines}\n`);
      } finally {
        closeSync(file);
      }
    });
    this.#followers.wake(nameOf(session));
  }

  async end(session: string): Promise<string> {
    return formatCursor((await withFeed(this.#pathOf(session), endOfLastLine)) ?? START);
  }

  async *read(session: string, { cursor, follow, types }: FeedReading): AsyncIterable<SessionEvent> {
    const path = this.#pathOf(session);
    let position = cursor === undefined ? START : parseCursor(cursor);
    async function* readNew(): AsyncIterable<SessionEvent> {
      for (let more = true; more; ) {
        const page = await withFeed(path, (feed) => readPage(feed, position, types));
        if (!page) return;
        ({ position, more } = page);
        yield* page.events;
      }
    }
    yield* follow ? this.#followers.follow(nameOf(session), follow, readNew) : readNew();
  }

  async *readBackwards(session: string, cursor?: string, types?: EventTypes): AsyncIterable<SessionEvent> {
    const path = this.#pathOf(session);
    let position = parseCursor(cursor ?? (await this.end(session)));
    while (position.offset > 0) {
      const page = await withFeed(path, (feed) => readPageBefore(feed, position, types));
      if (!page) return;
      ({ position } = page);
      yield* page.events.reverse();
    }
  }

  drop(session: string): Promise<void> {
    const path = this.#pathOf(session);
    return onDisk(path, () => rm(path, { force: true }));
  }

  close(): void {
    this.#followers.close();
  }

  #openToAppend(path: string): number {
    try {
      return openSync(path, 'a', 0o600);
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      mkdirSync(this.#folder, PRIVATE_FOLDER);
      return openSync(path, 'a', 0o600);
    }
  }

  #pathOf(session: string): string {
    return join(this.#folder, nameOf(session));
  }
}

function nameOf(session: string): string {
  return `${fileNameFor(session)}.jsonl`;
}

function withFeed<T>(path: string, use: (feed: OpenFeed) => Promise<T>): Promise<T | undefined> {
  return onDisk(path, async () => {
    const file = await ifExists(open(path));
    if (!file) return undefined;
    try {
      const [{ size }, mark] = await Promise.all([file.stat(), readBytes(file, 0, MARK_BYTES)]);
      return mark.length < MARK_BYTES ? undefined : await use({ file, size, mark: mark.toString('hex') });
    } finally {
      await file.close();
    }
  });
}

async function readPage(
  { file, mark, size }: OpenFeed,
  from: FeedOffset,
  types?: EventTypes,
): Promise<{ events: SessionEvent[]; position: FeedOffset; more: boolean }> {
  // An offset lies past the end where a power cut took the last events.
  const start = from.mark === mark ? Math.min(from.offset, size) : 0;
  for (let length = types ? SEARCH_PAGE_BYTES : PAGE_BYTES; ; length *= 2) {
    const more = start + length < size;
    const page = await readBytes(file, start, more ? length : size - start);
    const next = page.lastIndexOf(NEWLINE) + 1;
    if (next === 0 && more) continue;
    return { events: eventsIn(page, { mark, offset: start }, types), position: { mark, offset: start + next }, more };
  }
}

/** The events that end at or before `to`, oldest first, and the position at which the first of them begins. */
async function readPageBefore(
  { file, mark, size }: OpenFeed,
  to: FeedOffset,
  types?: EventTypes,
): Promise<{ events: SessionEvent[]; position: FeedOffset }> {
  const end = to.mark === mark ? Math.min(to.offset, size) : 0;
  for (let length = types ? SEARCH_PAGE_BYTES : PAGE_BYTES; ; length *= 2) {
    const start = Math.max(0, end - length);
    const page = await readBytes(file, start, end - start);
    // The page may begin inside a line, which is left for the next one.
    const skipped = start === 0 ? 0 : page.indexOf(NEWLINE) + 1;
    if (start > 0 && (skipped === 0 || skipped === page.length)) continue;
    const position = { mark, offset: start + skipped };
    return { events: eventsIn(page.subarray(skipped), position, types), position };
  }
}

/** The whole lines of a page that begins at the given position. */
function eventsIn(page: Buffer, { mark, offset }: FeedOffset, types?: EventTypes): SessionEvent[] {
  const events: SessionEvent[] = [];
  let next = 0;
  for (let end = page.indexOf(NEWLINE); end >= 0; end = page.indexOf(NEWLINE, next)) {
    const start = next;
    next = end + 1;
    if (types && isOtherThan(types, page, start)) continue;
    const line = page.toString('utf8', start, end);
    const event = parseIfWhole<FeedEvent>(line);
    if (event) events.push(eventAt(formatCursor({ mark, offset: offset + next }), line, event));
  }
  return events;
}

/** Most events name their type first. One that does not is parsed. */
function isOtherThan(types: readonly string[], page: Buffer, line: number): boolean {
  const type = /^\{"type":"(\w+)"/.exec(page.toString('latin1', line, line + 40))?.[1];
  return type !== undefined && !types.includes(type);
}

/** Not simply the size: a long write may be only half there. */
async function endOfLastLine({ file, mark, size }: OpenFeed): Promise<FeedOffset> {
  for (let end = size; end > 0; end -= PAGE_BYTES) {
    const start = Math.max(0, end - PAGE_BYTES);
    const newline = (await readBytes(file, start, end - start)).lastIndexOf(NEWLINE);
    if (newline >= 0) return { mark, offset: start + newline + 1 };
  }
  return START;
}

async function readBytes(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

function formatCursor({ mark, offset }: FeedOffset): string {
  return `${mark}-${offset}`;
}

function parseCursor(cursor: string): FeedOffset {
  const [, mark, offset] = /^(0|[0-9a-f]{16})-(\d{1,15})$/.exec(cursor) ?? [];
  if (mark === undefined) throw malformedCursor(cursor);
  return { mark, offset: Number(offset) };
}
