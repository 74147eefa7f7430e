/** The list of sessions, a page at a time, with those that need a person first. */

import type { Client } from '@temporalio/client';
import { z } from 'zod';
import { type ListedState, needsPerson } from '../../contract/names.js';
import type { SessionPage, SessionSummary } from '../../contract/pages.js';
import { byRecency, type Store } from '../../store/store.js';
import { askTemporal } from '../availability.js';
import { UnavailableError } from '../errors.js';
import { describeSession, liveSummaries, openWorkflows, storedSummary } from '../listing.js';
import { recordOf } from '../transcripts.js';
import { type PageOptions, pageToken, placeIn } from './token.js';

export interface SessionFilter {
  states?: readonly ListedState[];
  needsPerson?: boolean;
  /** Words that are all in the id or the title, in any case and order. */
  search?: string;
  /** `false` leaves out the sessions of subagents. */
  subagents?: boolean;
  /** Only the subagents of this session. */
  parent?: string;
}

/** A place in the order rather than a count, so that a session which is added or removed shifts no page. */
const place = z.tuple([z.number(), z.number(), z.string()]);
type Place = z.infer<typeof place>;

/** The states in which a session is as its record says, unless it has an open workflow. */
const AT_REST = ['new', 'answered', 'interrupted', 'failed'] as const;

/** Sessions that are under way are all read, since only Temporal knows their state. Of the rest, one page is. */
export async function sessionPage(
  store: Store,
  temporal: Client,
  { limit = 50, page, states, needsPerson: needy, search, subagents, parent }: SessionFilter & PageOptions = {},
): Promise<SessionPage> {
  const after = page === undefined ? undefined : placeIn(page, place);
  const open = await unlessAway(temporal, () => openWorkflows(temporal));
  // An idle session needs nobody, so it keeps its place among the rest unless its state is asked for.
  const active = [...(open ?? [])].flatMap(([id, { state }]) => (states || state !== 'idle' ? [id] : []));
  const filter = { words: search?.match(/\S+/g) ?? [], subagents, parent };
  const [withWorkflow, inMidTurn, atRest] = await Promise.all([
    store.findSessions({ ...filter, only: active }),
    store.findSessions({ ...filter, except: active, states: ['running'] }),
    store.findSessions({
      ...filter,
      except: active,
      states: AT_REST.filter((state) => !needy && (states?.includes(state) ?? true)),
      after: after?.[0] === 1 ? { updatedAt: -after[1], id: after[2] } : undefined,
      limit: limit + 1,
    }),
  ]);
  // A session whose turn began or ended between those reads may be in two of them.
  const found = [...withWorkflow.records, ...inMidTurn.records, ...atRest.records];
  const records = [...new Map(found.map((record) => [record.id, record])).values()];
  const live = open && (await unlessAway(temporal, () => liveSummaries(temporal, records, open)));
  const matching = (live ?? records.map(storedSummary)).filter(
    (session) => (states?.includes(session.state) ?? true) && (needy === undefined || needy === needsPerson(session)),
  );
  const rest = matching
    .map((session) => ({ session, place: placeOf(session) }))
    .filter((item) => !after || compare(item.place, after) > 0)
    .sort((a, b) => compare(a.place, b.place));
  return {
    sessions: rest.slice(0, limit).map(({ session }) => session),
    total: matching.length + atRest.total - atRest.records.length,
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

function placeOf(session: SessionSummary): Place {
  return [needsPerson(session) ? 0 : 1, -session.updatedAt, session.id];
}

function compare(a: Place, b: Place): number {
  return a[0] - b[0] || byRecency({ updatedAt: -a[1], id: a[2] }, { updatedAt: -b[1], id: b[2] });
}
