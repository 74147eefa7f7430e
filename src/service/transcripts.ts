/** What can be done with the store alone: reading a transcript, its data or a call that waits, and forking. */

import type { JsonObject } from '../contract/blocks.js';
import { dataRef } from '../contract/input.js';
import type { PendingCall } from '../contract/pages.js';
import type { PendingApproval, SessionStatus } from '../contract/result.js';
import type { Entry, SessionRecord, SessionSpec } from '../contract/transcript.js';
import { sourceOf } from '../contract/transcript.js';
import { callsOf } from '../conversation/index.js';
import { NO_TOTALS } from '../policy/spend.js';
import { redactDeep, redactor } from '../secrets/index.js';
import { lastTurnEnd, lineage } from '../store/conversations.js';
import type { Store } from '../store/store.js';
import { InputError, noSuchSession } from './errors.js';

const FORK_KEY = 'fork';

export async function recordOf(store: Store, id: string): Promise<SessionRecord> {
  const record = await store.getSession(id);
  if (!record) throw noSuchSession(id);
  return record;
}

/** The accepted entries, oldest first. Abandoned attempts are not among them. */
export async function transcriptOf(store: Store, { id, head }: SessionRecord): Promise<(Entry & { owner: string })[]> {
  const entries = [];
  for await (const entry of lineage(store, id, head)) entries.push(entry);
  return entries.reverse();
}

export async function dataOf(store: Store, session: string, ref: string): Promise<AsyncIterable<Uint8Array>> {
  const chunks = dataRef.safeParse(ref).success && (await store.getBlob(session, ref));
  if (!chunks) throw new InputError(`Session ${session} has no data ${JSON.stringify(ref)}.`, { code: 'not_found' });
  return chunks;
}

/** Gives a fork files of its own, as those of `session` were after `step`. Returns what that changes in its spec. */
export type ForkFiles = (session: string, step: number) => Promise<Partial<SessionSpec>>;

export async function specOf(store: Store, { id, profile }: SessionRecord): Promise<SessionSpec | undefined> {
  return profile === undefined ? undefined : store.getValue<SessionSpec>(id, profile);
}

/** The new session shares the transcript up to `step` with its source, and without `files` the workspace too. */
export async function forkSession(
  store: Store,
  source: string,
  id: string,
  step?: number,
  files?: ForkFiles,
): Promise<void> {
  const record = await recordOf(store, source);
  if (await store.getSession(id))
    throw new InputError(`There is already a session ${JSON.stringify(id)}.`, { code: 'conflict' });
  const shared = upTo(await transcriptOf(store, record), step);
  const last = shared.at(-1);
  if (!last)
    throw new InputError(`Session ${source} has no finished step ${step}. \`perdure show ${source}\` numbers them.`, {
      field: 'step',
    });

  // In a fork of a fork, the step may be an ancestor's, and then so are its checkpoints.
  const { step: steps = 0, owner = source } = shared.findLast((entry) => entry.kind === 'reply') ?? {};
  const inherited = await specOf(store, record);
  const spec = inherited && { ...inherited, ...(await files?.(owner, steps)) };
  if (spec) await store.putOnce(id, FORK_KEY, { ...spec, parent: undefined });
  const now = Date.now();
  await store.putEntry(id, { kind: 'fork', session: last.owner, head: last.id, id: FORK_KEY, parent: null, at: now });
  const { title, hostQueue, model, turns } = record;
  const workspace = spec && sourceOf(spec).kind === 'fork' ? undefined : (spec?.workspace ?? record.workspace);
  await store.saveSession({
    ...{ title, workspace, hostQueue, model, turns },
    id,
    revision: 0,
    head: FORK_KEY,
    profile: spec ? FORK_KEY : undefined,
    state: 'new',
    // Steps go on from where the fork was made, so that each number names one step of the transcript.
    totals: { ...NO_TOTALS, steps },
    messageIds: [],
    granted: [],
    forkedFrom: source,
    createdAt: now,
    updatedAt: now,
  });
}

/** A step is a reply and the results of its calls. One whose calls are still open is no place to start from. */
function upTo<T extends Entry>(entries: T[], step: number | undefined): T[] {
  const last = entries.at(-1);
  const settled = last?.kind === 'reply' && callsOf(last).length > 0 ? entries.slice(0, -1) : entries;
  if (step === undefined) return settled;
  let end = settled.findLastIndex((entry) => entry.kind === 'reply' && entry.step === step) + 1;
  while (end > 0 && (settled[end]?.kind === 'result' || settled[end]?.kind === 'turn_end')) end++;
  return settled.slice(0, end);
}

/** The status of a session that has no workflow to ask: a new fork, or one that was terminated or is past retention. */
export async function storedStatus(store: Store, id: string): Promise<SessionStatus> {
  const { state, head, model, turns, totals } = await recordOf(store, id);
  const last = state === 'running' ? undefined : await lastTurnEnd(store, id, head);
  return {
    state: 'finished',
    detail: state === 'running' ? 'Stopped in the middle of a turn' : state === 'new' ? 'Not begun' : 'Finished',
    model,
    turns,
    totals,
    queued: 0,
    pendingApprovals: [],
    subagents: [],
    jobs: [],
    ...(last?.outcome === 'failed' ? { lastFailure: last.failure } : { lastResult: last }),
  };
}

/** The whole of a call that waits, of which its approval has only 4 KB. Undefined if the store does not hold it. A mask that is already in the stored input stays as it is. */
export async function readPendingCall(
  store: Store,
  { id, session }: Pick<PendingApproval, 'id' | 'session'>,
  secrets: string[],
): Promise<PendingCall | undefined> {
  const [, replyId, index] = /^(.+)\.(\d+)$/s.exec(id) ?? [];
  if (replyId === undefined) return undefined;
  const [reply, amendments] = await Promise.all([
    store.getEntry(session, replyId),
    store.getValue<{ input?: JsonObject }>(session, `${id}.ask`),
  ]);
  const call = reply?.kind === 'reply' ? callsOf(reply)[Number(index)] : undefined;
  if (!call) return undefined;
  const input = redactDeep(amendments?.input ?? call.input, redactor(secrets));
  return { tool: call.name, input, rewritten: amendments?.input !== undefined };
}
