import { onTestFinished } from 'vitest';
import { openStore } from '../../src/store/open-store.js';

/** A store that is closed when the test ends. */
export async function openForTest(location) {
  const store = await openStore({ namespace: 'default', ...location });
  onTestFinished(() => store.close());
  return store;
}

export function entry(id, parent = null, text = id) {
  return { id, parent, at: 1, kind: 'user', origin: 'person', turn: 1, content: [{ type: 'text', text }] };
}

export function record(id, fields = {}) {
  const times = { createdAt: 1, updatedAt: 1 };
  return { id, revision: 1, head: 'a', title: id, state: 'answered', turns: 1, ...times, ...fields };
}

export function warnings(...messages) {
  return messages.map((message) => ({ type: 'warning', message, at: 1 }));
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export async function messagesIn(store, session, cursor = undefined) {
  return (await collect(store.readFeed(session, { cursor }))).map((event) => event.message);
}

/** Follows a feed in the background. `seen` grows, and `finish` resolves to all of it. */
export function follow(store, session) {
  const stop = new AbortController();
  const seen = [];
  const ended = (async () => {
    for await (const event of store.readFeed(session, { follow: stop.signal })) seen.push(event.message);
    return seen;
  })();
  const finish = () => {
    stop.abort();
    return ended;
  };
  return { seen, ended, finish };
}
