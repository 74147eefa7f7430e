/** Opens a session at its last page and follows it from there, across lost connections. */
import { useReducer } from 'preact/hooks';
import type { SessionEvent } from '../../contract/events.js';
import type { TranscriptPage } from '../../contract/pages.js';
import type { SessionStatus } from '../../contract/result.js';
import type { Entry } from '../../contract/transcript.js';
import { asWritten, retell, type Told } from '../../view/retell.js';
import { eventBatches, get, isPassing, sessionPath, withQuery } from './http.js';
import { type Loaded, useLoaded } from './loading.js';
import { emptyTimeline, type Timeline, withEarlier, withLater, withStatus } from './timeline.js';

const RECONNECT_MS = 500;

/** How far a session has been read. A reader who comes back to it goes on from here. */
export interface Reading {
  /** Unset until the first page has come. */
  timeline?: Timeline;
  /** Of the last event that is in the timeline. */
  cursor?: string;
  /** Names the page before the timeline's first. */
  earlier?: string;
}

export interface Followed extends Pick<Reading, 'timeline'>, Pick<Loaded<void>, 'error'> {
  /** Unset at the start of the transcript. */
  loadEarlier?: () => Promise<void>;
}

/** It keeps `reading` up to date. */
export function useTimeline(id: string, reading: Reading): Followed {
  const [, redraw] = useReducer((count: number, _: unknown) => count + 1, 0);
  function change(how: (before: Timeline) => Timeline, place: Omit<Reading, 'timeline'> = {}): void {
    redraw(Object.assign(reading, place, { timeline: how(reading.timeline ?? emptyTimeline(id)) }));
  }

  async function follow(path: string, signal: AbortSignal, onProgress: () => void): Promise<void> {
    if (!reading.timeline) {
      const page = await get<TranscriptPage>(path, signal);
      change((before) => withLater(before, retell(page)), { cursor: page.cursor, earlier: page.next });
    }
    for await (const batch of eventBatches(id, reading.cursor, signal)) {
      const events = await Promise.all(batch.map((event) => whole(id, event, signal)));
      signal.throwIfAborted();
      change((before) => withLater(before, events), { cursor: batch.at(-1)?.cursor ?? reading.cursor });
      onProgress();
    }
  }
  const { error } = useLoaded(sessionPath(id, 'transcript'), { read: follow, everyMs: RECONNECT_MS });

  // The status needs a worker, and is asked for until there is one. Meanwhile the header says what is missing.
  async function addStatus(path: string, signal: AbortSignal): Promise<void> {
    const status = await get<SessionStatus>(path, signal);
    change((before) => withStatus(before, status));
  }
  useLoaded(reading.timeline && sessionPath(id), { read: addStatus });

  async function loadEarlier(): Promise<void> {
    const page = await get<TranscriptPage>(withQuery(sessionPath(id, 'transcript'), { page: reading.earlier }));
    change((before) => withEarlier(before, retell(page)), { earlier: page.next });
  }
  return { timeline: reading.timeline, error, loadEarlier: reading.earlier === undefined ? undefined : loadEarlier };
}

/** A message's event has only the start of its text, and does not name its attachments. */
async function whole(session: string, event: SessionEvent, signal: AbortSignal): Promise<Told> {
  if (event.type !== 'user' || event.id === undefined) return event;
  const entry = await get<Entry>(sessionPath(session, 'entries', event.id), signal).catch((error: unknown) => {
    if (isPassing(error)) throw error;
  });
  return entry?.kind === 'user' ? { ...event, ...asWritten(entry) } : event;
}
