import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { trustProject } from '../../src/config/trust/index.js';
import { scratch } from '../support/scratch.js';

function project(channels: object) {
  const cwd = scratch({ '.git/HEAD': '', 'own.mjs': '', 'perdure.json': JSON.stringify({ version: 1, channels }) });
  return { env: { PERDURE_HOME: scratch() }, cwd, projectDir: '.' };
}

test("a project's channels wait for trust, and their credentials are secrets", async () => {
  const secrets = ['1:t0ken-Tg', 'xoxb-1-t0ken', 'xapp-1-t0ken', 'Fe1shu-s3cret', '0wn-t0ken-1'];
  const from = project({
    telegram: { token: secrets[0], allowFrom: ['42'] },
    slack: { token: secrets[1], appToken: secrets[2] },
    feishu: { appId: 'cli_1', appSecret: secrets[3] },
    custom: { own: { module: './own.mjs', token: secrets[4] } },
  });
  expect((await loadConfig(from)).config.channels).toEqual({ custom: {} });
  await trustProject(from);
  const loaded = await loadConfig(from);
  expect(loaded.config.channels.custom.own).toMatchObject({ module: join(from.cwd, 'own.mjs'), allowFrom: [] });
  expect(loaded.secrets).toEqual(expect.arrayContaining(secrets));
});

test('a name in allowFrom is refused', async () => {
  const { env, cwd } = project({ telegram: { token: 't', allowFrom: ['@ann'] } });
  await expect(loadConfig({ env, cwd, configFile: join(cwd, 'perdure.json') })).rejects.toThrow(
    /allowFrom.*expected a user id/,
  );
});
