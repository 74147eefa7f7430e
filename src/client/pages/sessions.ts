/** The list of sessions, a page at a time, with those that need a person first. */

import type { Client } from '@temporalio/client';
import { z } from 'zod';
import { type ListedState, needsPerson } from '../../contract/listed-states.js';
import type { SessionPage, SessionSummary } from '../../contract/pages.js';
import type { Store } from '../../store/store.js';
import { askTemporal, UnavailableError } from '../availability.js';
import { describeSession, listSessions, storedSummary } from '../listing.js';
import { recordOf } from '../transcripts.js';
import { type PageOptions, pageToken, placeIn } from './token.js';

export interface SessionFilter {
  states?: readonly ListedState[];
  needsPerson?: boolean;
  /** Words that the id and the title must all hold, in any order and case. */
  search?: string;
  /** `false` leaves out the sessions of subagents. */
  subagents?: boolean;
  /** Only the subagents of this session. */
  parent?: string;
}

/** A place in the order rather than a count, so that a session which is added or removed shifts no page. */
const place = z.tuple([z.number(), z.number(), z.string()]);
type Place = z.infer<typeof place>;

export async function sessionPage(
  store: Store,
  temporal: Client,
  { limit = 50, page, ...filter }: SessionFilter & PageOptions = {},
): Promise<SessionPage> {
  const after = page === undefined ? undefined : placeIn(page, place);
  // The records are read first, so that a slow disk does not count against Temporal.
  const records = await store.listSessions();
  const alreadyRead = { listSessions: async () => records };
  const live = await unlessAway(temporal, () => listSessions(alreadyRead, temporal));
  const matching = (live ?? records.map(storedSummary)).filter((session) => matches(session, filter));
  const rest = matching
    .map((session) => ({ session, place: placeOf(session) }))
    .filter((item) => !after || compare(item.place, after) > 0)
    .sort((a, b) => compare(a.place, b.place));
  return {
    sessions: rest.slice(0, limit).map(({ session }) => session),
    total: matching.length,
    live: live !== undefined,
    next: rest.length > limit ? pageToken(rest[limit - 1]?.place) : undefined,
  };
}

/** One row of the list. It needs no worker. */
export async function sessionSummary(store: Store, temporal: Client, id: string): Promise<SessionSummary> {
  const record = await recordOf(store, id);
  return (await unlessAway(temporal, () => describeSession(record, temporal))) ?? storedSummary(record);
}

function unlessAway<T>(temporal: Client, call: () => Promise<T>): Promise<T | undefined> {
  return askTemporal(temporal, call).catch((error: unknown) => {
    if (error instanceof UnavailableError) return undefined;
    throw error;
  });
}

function matches(session: SessionSummary, filter: SessionFilter): boolean {
  const { id, title, state, parent } = session;
  if (filter.states && !filter.states.includes(state)) return false;
  if (filter.needsPerson !== undefined && filter.needsPerson !== needsPerson(session)) return false;
  if (filter.subagents === false && parent !== undefined) return false;
  if (filter.parent !== undefined && filter.parent !== parent) return false;
  const [text = '', words = ''] = [`${id} ${title}`, filter.search].map((part) => part?.normalize().toLowerCase());
  return words.split(/\s+/).every((word) => text.includes(word));
}

function placeOf(session: SessionSummary): Place {
  return [needsPerson(session) ? 0 : 1, -session.updatedAt, session.id];
}

function compare(a: Place, b: Place): number {
  return a[0] - b[0] || a[1] - b[1] || Number(a[2] > b[2]) - Number(a[2] < b[2]);
}
