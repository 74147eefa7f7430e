/** Feishu through the built command, which loads the SDK as a user's would. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { cli } from '../support/cli.js';
import { bash, PATIENTLY } from '../support/scripts.js';
import { APP, StrictFeishu } from '../support/strict-feishu.js';

test('a repeat does nothing, a stranger cannot approve, a cut connection is made again, and no secret is logged', async () => {
  const feishu = await StrictFeishu.start();
  onTestFinished(() => feishu.close());
  const here = await cli({
    script: ({ results }) => (results.length > 0 ? `Result: ${results[0].text}` : bash('printf yes')),
    config: {
      logLevel: 'debug',
      permissions: { ask: ['Bash(printf *)'] },
      channels: { feishu: { ...APP, apiUrl: feishu.server.url, allowFrom: [feishu.userId] } },
    },
  });
  const server = here.start(['serve', '--listen', '127.0.0.1:0', '--task-queue', here.queue]);
  // A slow machine adds a progress message.
  const posts = () => feishu.posts().filter(({ text }) => !/^Work(ing|ed)/.test(text));

  for (const _ of [1, 2]) await feishu.say({ text: 'go', where: 'thread', mention: true }, { message_id: 'om_1' });
  await vi.waitUntil(() => posts().length > 0, PATIENTLY);
  for (const socket of feishu.server.sockets) socket.terminate();
  await feishu.click('Deny', 'ou_stranger');
  await feishu.click('Allow');
  await vi.waitFor(() => expect(posts().at(-1)?.text).toContain('Result:'), PATIENTLY);

  expect(posts().filter(({ text }) => text.includes('printf yes'))).toHaveLength(1);
  await vi.waitFor(() => expect(posts().filter(({ buttons }) => buttons?.length)).toEqual([]), PATIENTLY);
  expect(posts().at(-1)).toMatchObject({ chat: { thread: 'om_root' }, text: 'Result: yes' });
  const { stdout, stderr } = await server.kill();
  expect(stderr).toContain('The connection to Feishu was cut');
  expect(stdout + stderr).not.toMatch(/Zq81|t-access|socket-ticket/);
});
