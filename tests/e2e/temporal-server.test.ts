import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { expect, inject, onTestFinished, test } from 'vitest';
import { isRunning, stampOf } from '../../src/system/processes.js';
import { databaseVersion, ensureServer, runningServer, stopServer } from '../../src/worker/temporal-server/server.js';
import { scratch } from '../support/scratch.js';
import { killStamped, serverOf, signalChild } from '../support/signals.js';

const { binary } = inject('temporal');

function newHome(env = {}) {
  const home = scratch();
  const said = [];
  onTestFinished(() => killServer(home));
  return {
    home,
    said,
    env: { ...process.env, PERDURE_TEMPORAL_BIN: binary, ...env },
    say: (line) => said.push(line),
    ports: { grpc: 0, ui: 0 },
  };
}

async function killServer(home: string): Promise<void> {
  const stamp = await serverOf(home);
  killStamped(stamp);
  if (stamp) await expect.poll(() => isRunning(stamp), { timeout: 20_000 }).toBe(false);
}

/** With no retries, so that a server which is not ready fails the test. */
async function withClient(address, use) {
  const connection = Connection.lazy({ address, interceptors: [] });
  return use(new Client({ connection })).finally(() => connection.close());
}

function script(body) {
  const path = join(scratch({ temporal: `#!/bin/sh\n${body}\n` }), 'temporal');
  chmodSync(path, 0o755);
  return path;
}

test('commands that start together share one server, which keeps its ports and data through SIGKILL', async () => {
  const options = newHome();
  expect(await runningServer(options.home)).toBeUndefined();
  const [server, ...others] = await Promise.all([1, 2, 3].map(() => ensureServer(options)));
  expect(others).toEqual([server, server]);
  expect(options.said).toEqual([expect.stringContaining(server.address)]);
  const searchAttributes = { PerdureState: ['running'], PerdureModel: ['m'], PerdureFailure: ['none'] };
  await withClient(server.address, ({ workflow }) =>
    workflow.start('any', { workflowId: 'kept', taskQueue: 'nobody', searchAttributes }),
  );
  expect((await fetch(server.uiUrl)).status).toBe(200);
  expect(statSync(join(options.home, 'temporal')).mode & 0o777).toBe(0o700);

  await killServer(options.home);
  expect(await runningServer(options.home)).toBeUndefined();
  expect(await ensureServer(options)).toEqual(server);
  const kept = await withClient(server.address, ({ workflow }) => workflow.getHandle('kept').describe());
  expect(kept.searchAttributes).toMatchObject(searchAttributes);

  const { pid } = await runningServer(options.home);
  expect(await stopServer(options.home)).toBe(true);
  expect(stampOf(pid)).toBeUndefined();
  expect(await stopServer(options.home)).toBe(false);
});

test('a taken port is avoided, an older CLI still starts, and no secret reaches it', async () => {
  const squatter = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const taken = squatter.address().port;
  const older = script(`env > environment
    case "$*" in *news-fetch*) echo 'Error: unknown flag: --ui-disable-news-fetch'; exit 1;; esac
    exec '${binary}' "$@" $('${binary}' server start-dev --help | grep -o -m 1 -e --ui-disable-news-fetch)`);
  const options = newHome({ PERDURE_TEMPORAL_BIN: older, SOME_TOKEN: 'dummy-token' });

  const { address } = await ensureServer({ ...options, ports: { grpc: taken, ui: taken } });
  expect(address).not.toBe(`127.0.0.1:${taken}`);
  await withClient(address, (client) => client.workflowService.describeNamespace({ namespace: 'default' }));
  expect(readFileSync(join(options.home, 'temporal/environment'), 'utf8')).not.toMatch(/dummy|ANTHROPIC/);
});

test('a first start that dies is reported with its log, and its half-made database is not kept', async () => {
  const options = newHome();
  const dying = script('echo half > temporal.db; sleep 1; echo "out of luck"; exit 1');
  await expect(ensureServer({ ...options, env: { ...options.env, PERDURE_TEMPORAL_BIN: dying } })).rejects.toThrow(
    /did not start.*server\.log ends:\nout of luck/,
  );
  expect(await ensureServer(options)).toMatchObject({ address: expect.stringMatching(/^127\.0\.0\.1:\d+$/) });
});

test('a recorded pid that now belongs to another process is left alone', async () => {
  const home = scratch({ 'temporal/server.log': '' });
  const other = spawn('sleep', ['600'], { detached: true });
  onTestFinished(() => void signalChild(other, 'SIGKILL'));
  const reused = { ...stampOf(other.pid), started: 'long ago' };
  const record = { process: reused, ports: { grpc: 0, ui: 0 }, state: 'ready' };
  writeFileSync(join(home, 'temporal/server.json'), JSON.stringify(record));
  expect(await runningServer(home)).toBeUndefined();
  expect(await stopServer(home)).toBe(false);
  expect(stampOf(other.pid)).toBeDefined();
});

test('a home knows which server made its database, and warns of another', async () => {
  /** Claims to be that version, and is ready at once. */
  const pretending = (version: string) =>
    script(`touch temporal.db; printf 'CLI (Server ${version}, UI 1)\\nServer: localhost:1\\n'; exec sleep 600`);
  const options = newHome();
  const startAs = async (version: string) => {
    await ensureServer({ ...options, env: { ...options.env, PERDURE_TEMPORAL_BIN: pretending(version) } });
    await stopServer(options.home);
    return databaseVersion(options.home);
  };
  expect(await databaseVersion(options.home)).toBeUndefined();
  expect(await startAs('1.31.0')).toBe('1.31.0');
  // As earlier releases left it.
  rmSync(join(options.home, 'temporal/server-version'));
  expect(await startAs('1.33.0')).toBe('1.31.0');
  expect(options.said.at(-1)).toMatch(/Server 1\.31\.0 made this home's database, and .* has 1\.33\.0/);
  expect(await databaseVersion(scratch({ 'temporal/temporal.db': '' }))).toBe('1.32.0');
});
