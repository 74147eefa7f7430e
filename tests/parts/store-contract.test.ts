import { randomBytes, randomUUID } from 'node:crypto';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { Conversations } from '../../src/store/conversations.js';
import { sharedPostgres } from '../support/databases.js';
import { scratch } from '../support/scratch.js';
import { collect, entry, follow, messagesIn, openForTest, record, warnings } from '../support/store-samples.js';

const PATIENT = { timeout: 20_000 };
const range = (length) => Array.from({ length }, (_, index) => index);

const database = sharedPostgres();

describe.each(['files', 'PostgreSQL'])('the store on %s', (backEnd) => {
  let location;
  let store;
  /** The same data as `store`, as a second process would open it. */
  let other;
  beforeEach(async (context) => {
    location = {
      home: scratch(),
      namespace: randomUUID(),
      url: backEnd === 'files' ? undefined : (await database(context)).url,
    };
    [store, other] = await Promise.all([openForTest(location), openForTest(location)]);
  });
  const either = (index) => (index % 2 ? store : other);
  const blobOf = async (session, ref) => Buffer.concat(await collect(await store.getBlob(session, ref)));

  test('an entry keeps what its first writer gave it', async () => {
    expect(await store.getEntry('s', 'a')).toBeUndefined();
    const stored = await Promise.all(range(10).map((n) => either(n).putEntry('s', entry('a', null, `writer ${n}`))));
    expect(stored).toEqual(Array(10).fill(await store.getEntry('s', 'a')));
  });

  test('ancestry runs from the head to the first entry, past dead branches', async () => {
    await Promise.all(range(90).map((n) => store.putEntry('s', entry(`E${n}`, n ? `E${n - 1}` : null))));
    await store.putEntry('s', entry('dead', 'E3'));
    const ids = (await collect(store.ancestry('s', 'E89'))).map(({ id }) => id);
    expect(ids).toEqual(range(90).map((n) => `E${89 - n}`));
  });

  test('a missing link fails for good, but only for a reader who gets that far', async () => {
    await store.putEntry('s', entry('b', 'gone'));
    const walk = store.ancestry('s', 'b')[Symbol.asyncIterator]();
    expect((await walk.next()).value.id).toBe('b');
    await expect(walk.next()).rejects.toMatchObject({ permanent: true, message: expect.stringContaining('"gone"') });
  });

  test('exactly one claim wins, and all learn its value', async () => {
    const claims = await Promise.all(range(20).map((n) => either(n).putOnce('s', 'key', n)));
    const winner = claims.findIndex(({ won }) => won);
    expect(claims).toEqual(range(20).map((n) => ({ won: n === winner, value: winner })));
    expect(await store.getValue('s', 'key')).toBe(winner);
    expect(await store.getValue('s', 'another')).toBeUndefined();
  });

  test.each([null, false, 0, '', undefined])('a claim can hold %j', async (value) => {
    await store.putOnce('s', 'key', value);
    expect(await store.putOnce('s', 'key', 'later')).toEqual({ won: false, value });
  });

  test('any text works as an id, a key and a value, and no two collide', async () => {
    const texts = ['', '.', '..', '../a', 'a', 'A', 'a\0', '\ud800', '\udc00', '\ufffd', `'"\\\n{}`, 'é'.repeat(9000)];
    for (const text of texts) {
      await store.putEntry(text, entry(text));
      await store.putOnce('s', text, text);
      await store.saveSession(record(text));
      await store.publish(text, warnings(text));
    }
    for (const text of texts) {
      expect(await collect(other.ancestry(text, text))).toEqual([entry(text)]);
      expect(await other.getValue('s', text)).toBe(text);
      expect(await other.getSession(text)).toEqual(record(text));
      expect(await messagesIn(other, text)).toEqual([text]);
    }
    expect(await other.listSessions()).toHaveLength(texts.length);
  });

  test('a namespace sees and erases nothing of another', async () => {
    const stranger = await openForTest({ ...location, namespace: `${location.namespace}/.` });
    await store.saveSession(record('s'));
    await store.putEntry('s', entry('a'));
    await store.publish('s', warnings('one'));
    const { ref } = await store.putBlob('s', Buffer.from('private'));
    for (const session of ['s', `../../${location.namespace}/sessions/s`]) {
      expect(await stranger.getEntry(session, 'a')).toBeUndefined();
      expect(await stranger.getBlob(session, ref)).toBeUndefined();
      expect(await messagesIn(stranger, session)).toEqual([]);
      await stranger.eraseSession(session);
    }
    expect(await stranger.listSessions()).toEqual([]);
    expect(await store.listSessions()).toEqual([record('s')]);
  });

  test.each([0, 5, 262_144, 700_001])('a blob of %i bytes has one ref, however it arrives', async (bytes) => {
    const content = randomBytes(bytes);
    async function* pieces() {
      for (let at = 0; at < bytes; at += 99_999) yield content.subarray(at, at + 99_999);
    }
    const blob = await store.putBlob('s', pieces());
    expect(blob).toEqual({ ref: expect.stringMatching(/^data_[0-9a-f]{24}$/), bytes });
    expect(await other.putBlob('s', content)).toEqual(blob);
    expect((await blobOf('s', blob.ref)).equals(content)).toBe(true);
  });

  test("a failing source's error is not taken for the store's", async () => {
    const failure = new Error('the source broke');
    async function* source() {
      yield randomBytes(300_000);
      throw failure;
    }
    await expect(store.putBlob('s', source())).rejects.toBe(failure);
  });

  test('a blob is found through a chain of forks, and by nobody else', async () => {
    const { ref } = await store.putBlob('origin', Buffer.from('shared'));
    await store.saveSession(record('fork', { forkedFrom: 'origin' }));
    await store.saveSession(record('fork of fork', { forkedFrom: 'fork' }));
    expect(String(await blobOf('fork of fork', ref))).toBe('shared');
    expect(await store.getBlob('stranger', ref)).toBeUndefined();
    expect(await store.getBlob('stranger', `../../origin/blobs/${ref}`)).toBeUndefined();
  });

  test('the highest revision of a record wins any race, and an equal one replaces it', async () => {
    const saves = range(30).map((n) => record('s', { revision: (n * 7) % 30, state: n % 3 ? 'running' : 'answered' }));
    await Promise.all(saves.map((save, n) => either(n).saveSession(save)));
    await store.saveSession(record('s', { revision: 3 }));
    expect((await store.getSession('s')).revision).toBe(29);
    await store.saveSession(record('s', { revision: 29, title: 'again' }));
    expect((await other.getSession('s')).title).toBe('again');
  });

  test('sessions are listed by their last update', async () => {
    for (const updatedAt of [20, 100, 3]) await store.saveSession(record(`at ${updatedAt}`, { updatedAt }));
    await store.putEntry('no record yet', entry('a'));
    expect((await store.listSessions()).map(({ id }) => id)).toEqual(['at 100', 'at 20', 'at 3']);
  });

  test('erasing a session removes all that it had', async () => {
    await store.saveSession(record('s'));
    await store.putEntry('s', entry('a'));
    await store.putOnce('s', 'key', 1);
    await store.publish('s', warnings('one'));
    const { ref } = await store.putBlob('s', Buffer.from('content'));
    await other.eraseSession('s');
    const left = [store.getSession('s'), store.getEntry('s', 'a'), store.getValue('s', 'key'), store.getBlob('s', ref)];
    expect(await Promise.all(left)).toEqual(Array(4).fill(undefined));
    expect(await messagesIn(store, 's')).toEqual([]);
  });

  test('a feed resumes after any cursor, whatever the number and size of its events', async () => {
    const start = await store.feedEnd('s');
    const messages = range(1200).map((n) => (n === 700 ? '語'.repeat(200_000) : `event ${n}`));
    await store.publish('s', warnings(...messages));
    const events = await collect(store.readFeed('s'));
    expect(await messagesIn(other, 's', start)).toEqual(messages);
    expect(await messagesIn(other, 's', events[699].cursor)).toEqual(messages.slice(700));
    expect(await store.feedEnd('s')).toBe(events.at(-1).cursor);
  });

  test('events keep their order when the publisher does not wait', async () => {
    await Promise.all(range(50).map((n) => store.publish('s', warnings(n))));
    expect(await messagesIn(store, 's')).toEqual(range(50));
  });

  test.each(['dropFeed', 'eraseSession'])('a cursor stays valid after %s', async (removal) => {
    await store.publish('s', warnings('one'));
    const cursor = await store.feedEnd('s');
    await other[removal]('s');
    expect(await messagesIn(store, 's', cursor)).toEqual([]);
    await store.publish('s', warnings('one', 'two'));
    expect(await messagesIn(store, 's', cursor)).toEqual(['one', 'two']);
  });

  test.each(['', 'latest', '-1', '1.5', '9'.repeat(40)])('the cursor %j is refused', async (cursor) => {
    await expect(messagesIn(store, 's', cursor)).rejects.toThrow(/is not a cursor/);
  });

  test('fifty followers of a session still to come miss nothing from racing publishers', async () => {
    const followers = range(50).map(() => follow(store, 's'));
    const publishers = await Promise.all(range(4).map(() => openForTest(location)));
    await Promise.all(
      publishers.map(async (publisher, p) => {
        for (const n of range(25)) await publisher.publish('s', warnings(`${p}.${n}`));
      }),
    );
    const all = await messagesIn(store, 's');
    expect(all).toHaveLength(100);
    await expect.poll(() => followers.map(({ seen }) => seen), PATIENT).toEqual(Array(50).fill(all));
  });

  test('a follower that is told to stop first yields what is left', async () => {
    const follower = follow(store, 's');
    await other.publish('s', warnings('last words'));
    expect(await follower.finish()).toEqual(['last words']);
  });

  test("a notice reaches its topic's listeners in another process", async () => {
    const heard = [];
    const stop = other.listen('gone', () => heard.push('gone'));
    other.listen('a/b', () => heard.push('a/b'));
    stop();
    await vi.waitFor(async () => {
      await store.notify('gone');
      await store.notify('a/b');
      expect(heard.length).toBeGreaterThan(1);
    }, PATIENT);
    expect(heard).not.toContain('gone');
  });

  test('many feeds that two processes write at once each keep their order', async () => {
    const sessions = range(30).map((n) => `s${n}`);
    const write = async (writer, order, name) => {
      for (const round of range(10))
        await Promise.all(order.map((id) => writer.publish(id, [{ type: 'warning', message: name + round, at: 0 }])));
    };
    await Promise.all([write(store, sessions, 'a'), write(other, sessions.toReversed(), 'b')]);
    for (const id of sessions) {
      const messages = (await collect(store.readFeed(id))).map(({ message }) => message);
      for (const name of 'ab')
        expect(messages.filter((text) => text.startsWith(name))).toEqual(range(10).map((round) => name + round));
    }
  });

  test('a worker learns that a feed is watched, which a patient follower does not say', async () => {
    await new Promise((heard) => {
      const ask = setInterval(() => other.notify('ready'), 20);
      store.listen('ready', () => heard(clearInterval(ask)));
    });
    const over = new AbortController();
    const following = [
      collect(other.readFeed('awaited', { follow: over.signal, patient: true })),
      collect(other.readFeed('watched', { follow: over.signal })),
    ];
    const watched = () => ['watched', 'awaited'].map((id) => store.isWatched(id));
    await expect.poll(watched, PATIENT).toEqual([true, backEnd === 'files']);
    over.abort();
    await Promise.all(following);
  });

  test('conversations are cached by their bytes, and the least recently used goes first', async () => {
    const setup = { system: '', tools: [], serverTools: [] };
    const picture = { type: 'image', mediaType: 'image/png', data: 'A'.repeat(400_000), tokens: 10 };
    const conversations = new Conversations(store, 1_000_000);
    const loaded = [];
    for (const id of ['a', 'b', 'c']) {
      await store.putEntry(id, { kind: 'start', id: 'start', parent: null, at: 0, setup });
      await store.putEntry(id, { ...entry('head', 'start'), content: [picture] });
      loaded.push(await conversations.at(id, 'head'));
    }
    expect(await conversations.at('b', 'head')).toBe(loaded[1]);
    expect(await conversations.at('a', 'head')).not.toBe(loaded[0]);
  });

  test('closing the store ends its followers', async () => {
    await store.publish('s', warnings('one'));
    const follower = follow(store, 's');
    await expect.poll(() => follower.seen, PATIENT).toHaveLength(1);
    await store.close();
    expect(await follower.ended).toEqual(['one']);
  });
});
