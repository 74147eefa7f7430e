import { execFile } from 'node:child_process';
import { appendFileSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeEach, expect, test } from 'vitest';
import { openStore } from '../../src/store/open-store.js';
import { needs } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { collect, entry, follow, messagesIn, openForTest, record, warnings } from '../support/store-samples.js';

let home;
let store;
beforeEach(async () => {
  home = scratch();
  store = await openForTest({ home });
});
const pathOf = (name) => join(home, 'store/default', name);
const failure = (permanent, text) => ({ name: 'StoreError', permanent, message: expect.stringContaining(text) });

test("all that is written is private, and inside the namespace's folder", async () => {
  const id = '../../../escape';
  await store.putEntry(id, entry(id));
  await store.putOnce(id, id, 1);
  await store.putBlob(id, Buffer.from('content'));
  await store.saveSession(record(id));
  await store.publish(id, warnings('one'));
  const names = readdirSync(home, { recursive: true });
  expect(names.filter((name) => !name.startsWith('store/default'))).toEqual(['store']);
  for (const stats of names.map((name) => statSync(join(home, name)))) {
    expect(stats.mode & 0o777).toBe(stats.isDirectory() ? 0o700 : 0o600);
  }
});

test('a store of a newer format is refused, with the way back', async () => {
  writeFileSync(pathOf('format.json'), '{"version":2}');
  await expect(openStore({ home, namespace: 'default' })).rejects.toMatchObject(failure(true, 'Go back to the newer'));
});

test('a damaged entry or blob fails for good, and is named', async () => {
  await store.putEntry('s', entry('a'));
  const { ref } = await store.putBlob('s', Buffer.from('content'));
  writeFileSync(pathOf('sessions/s/entries/a.json'), '{"id":');
  writeFileSync(pathOf(`sessions/s/blobs/${ref}`), 'cont');
  await expect(store.getEntry('s', 'a')).rejects.toMatchObject(failure(true, pathOf('sessions/s/entries/a.json')));
  await expect(collect(await store.getBlob('s', ref))).rejects.toMatchObject(failure(true, ref));
});

test('a full disk is called that, and is worth a retry', async (context) => {
  await needs(context, '/dev/full');
  mkdirSync(pathOf('feeds'));
  symlinkSync('/dev/full', pathOf('feeds/s.jsonl'));
  const expected = failure(false, `The disk is full, so ${pathOf('feeds/s.jsonl')}`);
  await expect(store.publish('s', warnings('one'))).rejects.toMatchObject(expected);
});

test('a record that a power cut tore gives way to the last synced one', async () => {
  await store.saveSession(record('s', { revision: 1 }));
  for (const revision of [2, 3, 4]) await store.saveSession(record('s', { revision, state: 'running' }));
  expect(readdirSync(pathOf('sessions/s')).sort()).toEqual(['record-1.json', 'record-4.json']);
  writeFileSync(pathOf('sessions/s/record-4.json'), '');
  expect((await store.getSession('s')).revision).toBe(1);
});

test('a torn last line costs only its own event', async () => {
  await store.publish('s', warnings('before'));
  const cursor = await store.feedEnd('s');
  appendFileSync(pathOf('feeds/s.jsonl'), '{"type":"warn');
  expect(await store.feedEnd('s')).toBe(cursor);
  await store.publish('s', warnings('after'));
  expect(await messagesIn(store, 's')).toEqual(['before', 'after']);
});

test('followers share one watch, hear other processes, and leave nothing open', async () => {
  const watches = () => process.getActiveResourcesInfo().filter((kind) => kind === 'FSEventWrap').length;
  await expect.poll(watches, { timeout: 20_000 }).toBe(0);
  await store.publish('s', warnings('ours'));
  const followers = Array.from({ length: 50 }, () => follow(store, 's'));
  const line = JSON.stringify(warnings('theirs')[0]);
  await promisify(execFile)('sh', ['-c', 'echo "$0" >> "$1"', line, pathOf('feeds/s.jsonl')]);
  await expect.poll(() => followers.every(({ seen }) => seen.join() === 'ours,theirs'), { timeout: 20_000 }).toBe(true);
  expect(watches()).toBeLessThanOrEqual(1);
  await Promise.all(followers.map((follower) => follower.finish()));
  await expect.poll(watches, { timeout: 20_000 }).toBe(0);
});
