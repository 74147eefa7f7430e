import { expect, test } from 'vitest';
import { openStore } from '../../src/store/open-store.js';
import { agent } from '../support/agent.js';
import { bash, uniqueId } from '../support/scripts.js';

test("a message that no turn answered never gets another's answer", async () => {
  const a = await agent({ config: { permissions: {} }, script: [bash('touch marker'), 'For B.'] });
  const first = await a.send('A.');
  await a.approval();
  await a.handle.terminate();
  const second = await a.send('B.', { idleTimeout: 600 });
  expect((await a.client.result(second)).text).toBe('For B.');
  // The second workflow is still open.
  await expect(a.client.result(first)).rejects.toThrow(/No turn answered.*ended from outside/);

  await a.handle.signal('finish');
  await a.result();
  await expect(a.client.result({ ...first, runId: undefined })).rejects.toThrow('No turn answered');

  const store = await openStore({ home: a.home, namespace: 'default' });
  await store.dropFeed(a.id).finally(() => store.close());
  expect((await a.client.result(second)).text).toBe('For B.');
});

test('a new schedule warns of runs that will not happen', async () => {
  const { client } = await agent({});
  async function warningsFor(when: string, timezone?: string): Promise<string> {
    const id = uniqueId();
    const { warnings } = await client.createSchedule(id, { input: { prompt: 'Go.' }, cron: when, timeZone: timezone });
    await client.changeSchedule(id, 'delete');
    return warnings.join('\n');
  }
  expect(await warningsFor('30 2 * * *', 'Europe/Oslo')).toContain('skip 02:30');
  expect(await warningsFor('CRON_TZ=America/New_York 30 2 * * SUN')).toContain('skip 02:30');
  expect(await warningsFor('30 2 * * 1-5', 'Europe/Oslo')).toBe('');
  expect(await warningsFor('0 7 30 2 *')).toContain('never run');
});
