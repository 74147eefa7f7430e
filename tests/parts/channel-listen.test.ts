import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test } from 'vitest';
import { listen, lostRestCheck } from '../../src/channels/inbound/listen.js';
import { rester } from '../../src/channels/outbound/watch.js';
import type { Channel } from '../../src/channels/platforms.js';
import { serve } from '../support/loopback.js';
import { strictTelegram, USER } from '../support/telegram.js';

test('a message that Temporal has not stored is not acknowledged', async () => {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  // It speaks no gRPC. The SDK's retries are off, since they would outlive the test.
  const connection = Connection.lazy({ address: new URL(await serve(() => {})).host, interceptors: [] });
  onTestFinished(() => connection.close());
  const channel = {
    name: 'telegram',
    taskQueue: 'queue',
    allowFrom: [String(USER)],
    adapter: await telegram.adapter(),
    temporal: new Client({ connection }),
    log: { info() {} },
    redact: String,
  } as unknown as Channel;
  const message = telegram.write('hello');
  const listening = listen(channel, { failures: 0, bookmark: undefined }, new AbortController().signal);
  await expect(listening).rejects.toThrow('Temporal does not answer');
  expect(telegram.state.updates).toMatchObject([{ message }]);
});

test('waiting chats are woken at the start, when a process has gone and after an outage, and not otherwise', async () => {
  let pollers: string[] | undefined;
  const woken: string[] = [];
  const temporal = {
    options: {},
    workflowService: { describeTaskQueue: async () => ({ pollers: pollers.map((identity) => ({ identity })) }) },
    workflow: {
      list: () => ['queue.chat@telegram:1', 'queue.chat@slack:1'].map((workflowId) => ({ workflowId })),
      getHandle: (id: string) => ({ signal: async () => woken.push(id) }),
    },
  };
  const check = lostRestCheck({ name: 'telegram', taskQueue: 'queue', temporal } as unknown as Channel);
  const wakes = [];
  for (pollers of [['a'], ['a'], ['a', 'b'], ['a'], ['a'], undefined, ['a'], ['a']]) {
    await check().catch(() => {});
    wakes.push(woken.splice(0).join());
  }
  const own = 'queue.chat@telegram:1';
  expect(wakes).toEqual([own, '', '', own, '', '', own, '']);
});

test("a chat's next rest ends the one that its relay has left", async () => {
  const untilClosed = (_: string, signal: AbortSignal) =>
    new Promise((_, fail) => signal.addEventListener('abort', () => fail(signal.reason)));
  const rest = rester({ sessions: { untilClosed, feed: async () => [] } } as unknown as Channel);
  const stopping = new AbortController();
  const [left, other, next] = ['a', 'b', 'a'].map((session) => rest({ session } as any, '0', stopping.signal));
  expect(await left).toBe(false);
  stopping.abort();
  expect(await Promise.allSettled([other, next])).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }]);
});
