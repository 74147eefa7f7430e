/** Removing sessions without breaking the ones that stay. */
import type { SessionRecord } from '../contract/transcript.js';
import type { Store } from './store.js';

/** After this long nobody is still reconnecting to a feed. The transcript has all that was final in it. */
const FEED_LIFETIME_MS = 24 * 60 * 60 * 1000;

interface PruneOptions {
  /** Sessions last updated longer ago than this are old. */
  olderThanMs: number;
  /** Reports the same, and changes nothing. */
  dryRun?: boolean;
  /** Asks Temporal: a record still says `running` after its workflow was terminated. */
  isRunning: (id: string) => Promise<boolean>;
}

interface Pruned {
  removed: string[];
  /** Old sessions that stay. `neededBy` is a fork of the session, or the session whose subagent it is. */
  spared: ({ id: string; reason: 'running' } | { id: string; reason: 'needed'; neededBy: string })[];
  /** Sessions that stay and lost their feed. */
  droppedFeeds: string[];
}

export class SessionNeededError extends Error {
  override name = 'SessionNeededError';
  readonly code = 'conflict';

  constructor(
    id: string,
    readonly forks: string[],
  ) {
    const names = forks.map((fork) => JSON.stringify(fork)).join(', ');
    super(`Session ${JSON.stringify(id)} cannot be deleted while forks need it. Delete these first: ${names}.`);
  }
}

/**
 * Removes a session with its subagents' sessions; `removed` is empty if there was none. Throws `SessionNeededError`,
 * and removes nothing, if a fork needs any of them. The caller checks that the session is not running.
 */
export async function deleteSession(store: Store, id: string): Promise<{ removed: string[] }> {
  const removed = await removedWith(store, id);
  // A session that died before its first save has data and no record.
  for (const member of new Set([...removed, id])) await store.eraseSession(member);
  return { removed };
}

/** What `deleteSession` would remove, in its order. It throws as that does, and changes nothing. */
export async function removedWith(store: Store, id: string): Promise<string[]> {
  const records = await store.listSessions();
  const subagents = idsBy(records, 'parent');
  const family = new Set([id]);
  for (const member of family) for (const subagent of subagents.get(member) ?? []) family.add(subagent);

  const forksOf = idsBy(records, 'forkedFrom');
  const forks = [...family].flatMap((member) => forksOf.get(member) ?? []).filter((fork) => !family.has(fork));
  if (forks.length > 0) throw new SessionNeededError(id, forks);
  return dependantsFirst(records.filter((record) => family.has(record.id)));
}

/** Removes old sessions and spent feeds. It spares running sessions, and whatever the sessions that stay need. */
export async function prune(store: Store, { olderThanMs, dryRun, isRunning }: PruneOptions): Promise<Pruned> {
  if (!(olderThanMs >= 0)) throw new RangeError(`The age to prune at must be 0 ms or more, not ${olderThanMs}.`);
  const now = Date.now();
  const idleFor = (ms: number, records: SessionRecord[]): SessionRecord[] =>
    records.filter(({ updatedAt }) => now - updatedAt >= ms);

  const listed = await store.listSessions();
  const running = new Set<string>();
  for (const { id } of idleFor(Math.min(olderThanMs, FEED_LIFETIME_MS), listed)) {
    if (await isRunning(id)) running.add(id);
  }
  // The asking takes time, in which a session may have been resumed or forked.
  const records = await store.listSessions();
  const old = idleFor(olderThanMs, records);
  const { doomed, spared } = sortOut(records, old, running);

  const removed = dependantsFirst(old.filter(({ id }) => doomed.has(id)));
  const droppedFeeds: string[] = [];
  for (const { id } of idleFor(FEED_LIFETIME_MS, records)) {
    if (!doomed.has(id) && !running.has(id) && (await hasEvents(store, id))) droppedFeeds.push(id);
  }
  if (!dryRun) {
    for (const id of removed) await store.eraseSession(id);
    for (const id of droppedFeeds) await store.dropFeed(id);
  }
  return { removed, spared, droppedFeeds };
}

function sortOut(
  records: SessionRecord[],
  old: SessionRecord[],
  running: Set<string>,
): { doomed: Set<string>; spared: Pruned['spared'] } {
  const doomed = new Set(old.map(({ id }) => id));
  const spared: Pruned['spared'] = [];
  for (const id of running) if (doomed.delete(id)) spared.push({ id, reason: 'running' });

  const subagents = idsBy(records, 'parent');
  const origins = new Map(records.map(({ id, forkedFrom }) => [id, forkedFrom]));
  const staying = records.map(({ id }) => id).filter((id) => !doomed.has(id));
  // The list grows while it is walked, which makes the sparing transitive.
  for (const neededBy of staying) {
    for (const id of [origins.get(neededBy), ...(subagents.get(neededBy) ?? [])]) {
      if (id === undefined || !doomed.delete(id)) continue;
      spared.push({ id, reason: 'needed', neededBy });
      staying.push(id);
    }
  }
  return { doomed, spared };
}

/** Forks before their origins, subagents before their parents: an interrupted removal then breaks no session. */
function dependantsFirst(records: SessionRecord[]): string[] {
  const dependants = [idsBy(records, 'forkedFrom'), idsBy(records, 'parent')];
  const visited = new Set<string>();
  const order: string[] = [];
  const visit = (id: string): void => {
    if (visited.has(id)) return;
    visited.add(id);
    for (const dependant of dependants.flatMap((ids) => ids.get(id) ?? [])) visit(dependant);
    order.push(id);
  };
  for (const { id } of records) visit(id);
  return order;
}

function idsBy(records: SessionRecord[], link: 'parent' | 'forkedFrom'): Map<string | undefined, string[]> {
  const groups = new Map<string | undefined, string[]>();
  for (const record of records) {
    const group = groups.get(record[link]) ?? [];
    group.push(record.id);
    groups.set(record[link], group);
  }
  return groups;
}

async function hasEvents(store: Store, id: string): Promise<boolean> {
  for await (const _ of store.readFeed(id)) return true;
  return false;
}
