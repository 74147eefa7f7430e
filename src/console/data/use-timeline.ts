/** Opens a session at its last page and follows it from there, across lost connections. */
import { useLayoutEffect, useState } from 'preact/hooks';
import type { SessionEvent } from '../../contract/events.js';
import type { TranscriptPage } from '../../contract/pages.js';
import type { SessionStatus } from '../../contract/result.js';
import type { Entry } from '../../contract/transcript.js';
import { messageText, retell } from '../../policy/retell.js';
import { messageOf } from '../../policy/text.js';
import { eventBatches } from './events.js';
import { get, pause, sessionPath, withQuery } from './http.js';
import { emptyTimeline, type Timeline, withEarlier, withLater, withStatus } from './timeline.js';
import { useLoaded } from './use-loaded.js';

const RECONNECT_MS = 500;
const STATUS_RETRY_MS = 2000;

export interface Followed {
  /** Unset until the first page has come. */
  timeline?: Timeline;
  /** Why events are not arriving at the moment. */
  problem?: string;
  /** Unset at the start of the transcript. */
  loadEarlier?: () => Promise<void>;
}

export function useTimeline(id: string): Followed {
  const [timeline, setTimeline] = useState<Timeline>();
  const [problem, setProblem] = useState<string>();
  const [earlier, setEarlier] = useState<string>();
  const change = (how: (before: Timeline) => Timeline): void =>
    setTimeline((before) => how(before ?? emptyTimeline(id)));

  async function open(signal: AbortSignal): Promise<{ cursor?: string }> {
    const page = await get<TranscriptPage>(sessionPath(id, 'transcript'), signal);
    change((before) => withLater(before, retell(page)));
    setEarlier(page.next);
    return { cursor: page.cursor };
  }

  async function follow(signal: AbortSignal): Promise<void> {
    let place: { cursor?: string } | undefined;
    for (let failures = 0; !signal.aborted; await pause(RECONNECT_MS)) {
      try {
        place ??= await open(signal);
        for await (const batch of eventBatches(id, place.cursor, signal)) {
          const events = await Promise.all(batch.map((event) => whole(id, event)));
          change((before) => withLater(before, events));
          place.cursor = events.at(-1)?.cursor ?? place.cursor;
          failures = 0;
          setProblem(undefined);
        }
      } catch (error) {
        // One failure is no news: a server was replaced, or a new session is not stored yet.
        if (++failures > 1) setProblem(messageOf(error));
      }
    }
  }

  useLayoutEffect(() => {
    const wanted = new AbortController();
    follow(wanted.signal);
    return () => wanted.abort();
  }, [id]);

  // The status needs a worker, and is asked for until there is one. Meanwhile the header says what is missing.
  async function addStatus(signal: AbortSignal): Promise<void> {
    if (!timeline) return;
    const status = await get<SessionStatus>(sessionPath(id), signal);
    change((before) => withStatus(before, status));
  }
  useLoaded(`${id} ${timeline !== undefined}`, addStatus, { retryMs: STATUS_RETRY_MS });

  async function loadEarlier(): Promise<void> {
    const page = await get<TranscriptPage>(withQuery(sessionPath(id, 'transcript'), { page: earlier }));
    change((before) => withEarlier(before, retell(page)));
    setEarlier(page.next);
  }
  return { timeline, problem, loadEarlier: earlier === undefined ? undefined : loadEarlier };
}

/** A message's event has only the start of its text, and does not name its attachments. */
async function whole(session: string, event: SessionEvent): Promise<SessionEvent> {
  if (event.type !== 'user' || event.id === undefined) return event;
  const entry = await get<Entry>(sessionPath(session, 'entries', event.id)).catch(() => undefined);
  return entry?.kind === 'user' ? { ...event, text: messageText(entry.content) } : event;
}
