/**
 * Walking back through a session's transcript and its feed together. A page costs what is on it, however long the
 * session is. `transcript.ts` and `steps.ts` say what is kept of each entry.
 */

import { z } from 'zod';
import type { EventBody, SessionEvent } from '../../contract/events.js';
import type { HistoryPage, OwnedEntry } from '../../contract/pages.js';
import { lineage } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { invalidField } from '../errors.js';
import { recordOf } from '../transcripts.js';
import { pageToken, placeIn } from './token.js';

/** What happened in a session without leaving an entry. */
const NOTICES: readonly EventBody['type'][] = [
  'recovery',
  'cleared',
  'subagent',
  'command',
  'model_switched',
  'undone',
  'warning',
];

/** The newest entry and event that no page has covered yet. */
const place = z.object({ owner: z.string(), entry: z.string(), event: z.string().optional() });
type Place = z.infer<typeof place>;

/** Hands entries to `take`, newest first, until it refuses one. That one begins the next page. */
export async function walkBack(
  store: Store,
  session: string,
  page: string | undefined,
  take: (entry: OwnedEntry) => boolean,
): Promise<HistoryPage> {
  const from = page === undefined ? await newestPlace(store, session) : await checkedPlace(store, page);
  let older: OwnedEntry | undefined;
  for await (const entry of lineage(store, from.owner, from.entry)) {
    if (take(entry)) continue;
    older = entry;
    break;
  }
  const { notices, rest } = await noticesSince(store, session, from.event, older?.at ?? -Infinity);
  return {
    notices,
    cursor: page === undefined ? from.event : undefined,
    next: older && pageToken({ owner: older.owner, entry: older.id, event: rest } satisfies Place),
  };
}

async function checkedPlace(store: Store, page: string): Promise<Place> {
  const from = placeIn(page, place);
  if (await store.getEntry(from.owner, from.entry)) return from;
  throw invalidField('page', 'that part of the transcript is gone.');
}

/** The record's head runs behind the feed by the step that is under way, so the feed's end would leave a gap. */
async function newestPlace(store: Store, session: string): Promise<Place> {
  const { head } = await recordOf(store, session);
  const latest = await latestIds(store, session, head);
  for await (const event of store.readFeedBackwards(session)) {
    if (latest.has(entryToldBy(event))) return { owner: session, entry: head, event: event.cursor };
  }
  return { owner: session, entry: head };
}

/** Back to the second entry that surely has an event, since the event of the very last may be still on its way. */
async function latestIds(store: Store, session: string, head: string): Promise<Set<string | undefined>> {
  const ids = new Set<string>();
  let announced = 0;
  for await (const entry of store.ancestry(session, head)) {
    ids.add(entry.id);
    if (entry.kind === 'turn_end' || (entry.kind === 'reply' && entry.end === 'calls')) announced++;
    if (announced === 2) break;
  }
  return ids;
}

/** An event has the id of the entry that it tells of, or that id and a suffix. */
function entryToldBy({ id }: SessionEvent): string | undefined {
  return id?.replace(/\.(end|e\d+)$/, '');
}

async function noticesSince(
  store: Store,
  session: string,
  upTo: string | undefined,
  since: number,
): Promise<{ notices: SessionEvent[]; rest?: string }> {
  const found = new Map<string, SessionEvent>();
  let rest: string | undefined;
  // Each step has a `request`, whose time ends the search where the page does.
  const events = upTo === undefined ? [] : store.readFeedBackwards(session, upTo, [...NOTICES, 'request']);
  for await (const event of events) {
    if (event.at <= since) {
      rest = event.cursor;
      break;
    }
    if (NOTICES.includes(event.type)) found.set(event.id ?? event.cursor, event);
  }
  return { notices: [...found.values()].reverse(), rest };
}
