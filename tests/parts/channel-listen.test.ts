import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/channels/inbound/listen.js';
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
