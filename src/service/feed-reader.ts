/** Reading a session's events for a long time, and taking up again where another reader left off. It needs only the store. */
import type { SessionEvent } from '../contract/events.js';
import type { Store } from '../store/store.js';

/** A retried activity repeats only events of the steps that were under way, so a short memory finds every copy. */
const REMEMBERED_STEPS = 5;
const REMEMBERED_IDS = 1000;

export interface FeedOptions {
  cursor?: string;
  /** With it, the reader waits for more, through later turns and workflows, until it aborts. */
  follow?: AbortSignal;
  /** The reader shows no live text, so events may come up to a second late. */
  patient?: boolean;
}

/** Each event once, even if its copy comes after `cursor`. A cursor that is not the store's rejects, before any event. */
export async function openFeed(
  store: Store,
  session: string,
  options: FeedOptions = {},
): Promise<AsyncGenerator<SessionEvent>> {
  const earlier = options.cursor === undefined ? [] : await idsUpTo(store, session, options.cursor);
  return withoutCopies(store.readFeed(session, options), new Set(earlier));
}

/** Oldest first. */
async function idsUpTo(store: Store, session: string, cursor: string): Promise<string[]> {
  const ids: string[] = [];
  let steps = 0;
  for await (const { type, id } of store.readFeedBackwards(session, cursor)) {
    if (id !== undefined) ids.push(id);
    if (type === 'message') steps++;
    if (steps === REMEMBERED_STEPS || ids.length === REMEMBERED_IDS) break;
  }
  return ids.reverse();
}

async function* withoutCopies(events: AsyncIterable<SessionEvent>, seen: Set<string>): AsyncGenerator<SessionEvent> {
  for await (const event of events) {
    if (event.id !== undefined && seen.size === seen.add(event.id).size) continue;
    const [oldest] = seen.size > REMEMBERED_IDS ? seen : [];
    if (oldest !== undefined) seen.delete(oldest);
    yield event;
  }
}
