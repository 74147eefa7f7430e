import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { scratch } from '../support/scratch.js';

const FOR_WORKER = { MODEL: 'dummy-model-1234', WIKI: 'dummy-wiki-1234', ALERT: 'http://127.0.0.1:0/alert' };
const FOR_SERVE = { BOT: 'dummy-bot-1234', APP: 'dummy-app-1234', CI: 'dummy-ci-1234567890' };

const reference = (name: string) => `\${${name}}`;
const SHARED = {
  version: 1,
  instructions: reference('EVERYONE'),
  endpoint: { apiKey: reference('MODEL') },
  mcpServers: { wiki: { type: 'http', url: 'http://127.0.0.1:0', headers: { Authorization: reference('WIKI') } } },
  hooks: { StopFailure: [{ hooks: [{ type: 'http', url: reference('ALERT') }] }] },
  channels: { slack: { token: reference('BOT'), appToken: reference('APP') } },
  serve: { tokens: { ci: { token: reference('CI'), role: 'send' } } },
};

function load(runs: ('worker' | 'serve')[] | undefined, env: object) {
  const home = scratch({ 'perdure.json': JSON.stringify(SHARED) });
  const file = join(home, 'perdure.json');
  return loadConfig({ env: { PERDURE_HOME: home, EVERYONE: 'Be brief.', ...env }, cwd: home, file, runs });
}

test('a worker, serve and a client share one config, and each needs only its own secrets', async () => {
  expect((await load(['worker'], FOR_WORKER)).config.endpoint.apiKey).toBe(FOR_WORKER.MODEL);
  expect((await load(['serve'], FOR_SERVE)).config.channels.slack.token).toBe(FOR_SERVE.BOT);
  expect((await load([], {})).config.instructions).toBe('Be brief.');
});

test('a variable that the process does use must still be set', async () => {
  await expect(load(['worker'], { ...FOR_WORKER, ALERT: '' })).rejects.toThrow('ALERT is not set');
  await expect(load(['serve'], FOR_WORKER)).rejects.toThrow('BOT is not set');
  await expect(load(undefined, FOR_WORKER)).rejects.toThrow('BOT is not set');
  await expect(load([], { EVERYONE: '' })).rejects.toThrow('EVERYONE is not set');
});

test("another part's secret is masked if the process was given it all the same", async () => {
  expect((await load(['worker'], { ...FOR_WORKER, BOT: FOR_SERVE.BOT })).secrets).toContain(FOR_SERVE.BOT);
});
