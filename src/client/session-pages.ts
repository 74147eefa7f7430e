/** The list of sessions, a page at a time, with those that need a person first. */
import type { Client } from '@temporalio/client';
import { z } from 'zod';
import type { SessionRecord } from '../contract/transcript.js';
import type { Store } from '../store/store.js';
import { askTemporal, UnavailableError } from './availability.js';
import { listSessions, type SessionSummary } from './listing.js';
import { type PageOptions, pageToken, placeIn } from './page-token.js';
import { recordOf } from './transcripts.js';

const NEEDS_A_PERSON: readonly string[] = ['awaiting_approval', 'awaiting_answer'];

export interface SessionFilter {
  states?: readonly string[];
  /** Text in the id or the title, in any case. */
  search?: string;
  /** `false` leaves out the sessions of subagents. */
  subagents?: boolean;
}

export interface SessionPage {
  sessions: SessionSummary[];
  /** Sessions that match, on all pages. */
  total: number;
  /** False where Temporal did not answer. States are then as the store last saw them. */
  live: boolean;
  next?: string;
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
  const { sessions, live } = await summarise(await store.listSessions(), temporal);
  const matching = sessions.filter((session) => matches(session, filter));
  const rest = matching
    .map((session) => ({ session, place: placeOf(session) }))
    .filter((item) => !after || compare(item.place, after) > 0)
    .sort((a, b) => compare(a.place, b.place));
  return {
    sessions: rest.slice(0, limit).map(({ session }) => session),
    total: matching.length,
    live,
    next: rest.length > limit ? pageToken(rest[limit - 1]?.place) : undefined,
  };
}

/** One row of the list. It needs no worker. */
export async function sessionSummary(store: Store, temporal: Client, id: string): Promise<SessionSummary> {
  const [summary] = (await summarise([await recordOf(store, id)], temporal)).sessions;
  return summary as SessionSummary;
}

/** Takes records that are read already, so that a slow disk does not count against Temporal. */
async function summarise(records: SessionRecord[], temporal: Client): Promise<Pick<SessionPage, 'sessions' | 'live'>> {
  const store = { listSessions: async () => records } as Store;
  try {
    return { sessions: await askTemporal(temporal, () => listSessions(store, temporal)), live: true };
  } catch (error) {
    if (!(error instanceof UnavailableError)) throw error;
    return { sessions: await listSessions(store), live: false };
  }
}

function matches({ id, title, state, parent }: SessionSummary, { states, search, subagents }: SessionFilter): boolean {
  if (states && !states.includes(state)) return false;
  if (subagents === false && parent !== undefined) return false;
  return !search || `${id}\n${title}`.toLowerCase().includes(search.toLowerCase());
}

function placeOf({ state, updatedAt, id }: SessionSummary): Place {
  return [NEEDS_A_PERSON.includes(state) ? 0 : 1, -updatedAt, id];
}

function compare(a: Place, b: Place): number {
  return a[0] - b[0] || a[1] - b[1] || Number(a[2] > b[2]) - Number(a[2] < b[2]);
}
