import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { cli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { SONNET } from '../support/scripts.js';

test('a session that cannot open is a failed session, and can be started again', async () => {
  const a = await agent({ script: () => 'Done.' });
  const command = `{ cat; echo; } >> ${a.workspace}/hook`;
  await a.restart({ hooks: { StopFailure: [{ hooks: [{ type: 'command', command }] }] } });
  const failure = { error: 'invalid_request', error_subtype: 'not_opened' };
  const message = { id: 'first', text: 'Mend the build.' };

  const receipt = await a.send(message, { workspace: 'missing' });
  await expect(a.client.result(receipt)).rejects.toMatchObject({ name: 'InputError' });
  expect(await a.client.list()).toMatchObject([{ id: a.id, state: 'failed', title: message.text }]);
  expect((await a.client.transcript(a.id)).slice(1)).toMatchObject([
    { kind: 'user', content: [{ text: message.text }] },
    { kind: 'turn_end', end: { failure: { ...failure, error_details: expect.stringContaining('missing') } } },
  ]);
  expect(await a.client.status(a.id)).toMatchObject({ state: 'finished', lastFailure: failure });
  expect(JSON.parse(await a.lineIn('hook'))).toMatchObject({ session_id: a.id, ...failure });

  expect((await a.client.result(await a.send(message))).text).toBe('Done.');
  await a.result();
  await expect(a.run('Leave the roots.', { workspace: a.home })).rejects.toThrow('outside the worker');
  await a.run('Go on.');
  expect(a.requests.at(-1).body.messages.map(({ content }) => content[0].text)).toEqual([
    message.text,
    'Done.',
    'Go on.',
  ]);
});

test('`run` tells the hooks of a session that cannot open before it leaves, and `show` has the reason', async () => {
  const told = join(scratch(), 'hook');
  const hooks = { StopFailure: [{ hooks: [{ type: 'command', command: `cat > ${told}` }] }] };
  const c = await cli({
    config: { hooks, model: SONNET, fallbackModels: [], models: { [SONNET]: { enabled: false } } },
  });
  expect(await c.exec(['run', '--session', c.id, 'Mend it.'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('is disabled'),
  });
  expect(JSON.parse(readFileSync(told, 'utf8'))).toMatchObject({ error_subtype: 'not_opened' });
  expect((await c.exec(['show', c.id])).stdout).toMatch(/Mend it\..*Turn 1 failed · 0 steps.*is disabled/s);
});
