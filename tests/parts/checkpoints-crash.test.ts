import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { signalChild } from '../support/signals.js';
import { contentsOf, SETTINGS, startSession } from './checkpoints-harness.js';

const PATIENT = 300_000;

let victim: string;
beforeAll(async () => {
  victim = join(scratch(), 'victim.mjs');
  const entry = fileURLToPath(new URL('checkpoints-victim.ts', import.meta.url));
  await build({ entryPoints: [entry], outfile: victim, bundle: true, format: 'esm', platform: 'node' });
});

/** Makes the call in another process, and kills that before its nth write. False if it made fewer, and finished. */
async function killedAt(freezeAt: number, { home, scope }, method: string, request: object) {
  const call = { home, settings: SETTINGS, method, args: [scope, request], freezeAt };
  const child = spawn(process.execPath, [victim, JSON.stringify(call)], { stdio: ['ignore', 'pipe', 'inherit'] });
  child.stdout.once('data', () => signalChild(child, 'SIGKILL'));
  const [code, signal] = await once(child, 'close');
  expect(signal ?? code).toBeOneOf(['SIGKILL', 0]);
  return signal !== null;
}

/** Runs `trial` for the first write, the second and so on, until the call gets through. Returns the number of kills. */
async function atEveryWrite(trial: (write: number) => Promise<boolean>): Promise<number> {
  let kills = 0;
  while (await trial(kills + 1)) kills++;
  return kills;
}

test('a checkpoint that is killed at any write is whole after the retry, here and in the store', {
  timeout: PATIENT,
}, async () => {
  const session = await startSession({ a: '0' }, { portable: true });
  const { checkpoints, scope, store, workspace } = session;
  const reader = await startSession({}, { store, portable: true });
  await session.turn();
  const kills = await atEveryWrite(async (step) => {
    session.write(`file-${step}`, `${step}`);
    const killed = await killedAt(step, session, 'record', { turn: 1, step });
    expect(await checkpoints.record(scope, { turn: 1, step })).toEqual({ warnings: [] });
    return killed;
  });
  expect(kills).toBeGreaterThan(4);
  expect(await reader.changed({ from: kills, to: kills })).toEqual([`file-${kills}`]);
  await reader.checkpoints.restore(reader.scope);
  expect(contentsOf(reader.workspace)).toEqual(contentsOf(workspace));
});

test('an undo that is killed at any write is finished by the repeat, not taken back', {
  timeout: PATIENT,
}, async () => {
  const session = await startSession({ a: '0', b: '0' });
  const { turn, write, remove, undo, workspace } = session;
  const first = contentsOf(workspace);
  const kills = await atEveryWrite(async (nth) => {
    await turn(() => {
      write('a', '1');
      remove('b');
      write('b/c', '1');
    });
    const key = `killed-${nth}`;
    const killed = await killedAt(nth, session, 'undo', { key });
    // A person who runs the command again brings a new key, and Temporal's retry the same one.
    const repeat = await undo(killed && nth % 2 === 0 ? {} : { key });
    expect(repeat).toMatchObject({ restored: ['a', 'b'], removed: ['b/c'], skipped: [] });
    expect(contentsOf(workspace)).toEqual(first);
    return killed;
  });
  expect(kills).toBeGreaterThan(8);
});

test('a restore that is killed at any write is finished by the repeat', { timeout: PATIENT }, async () => {
  const old = await startSession({ a: '0', 'b/c': '0' }, { portable: true });
  await old.turn();
  const kills = await atEveryWrite(async (nth) => {
    // The store as the old host left it, without that host's repository.
    const home = scratch();
    cpSync(old.home, home, { recursive: true, filter: (path) => path !== join(old.home, 'checkpoints') });
    const next = await startSession({}, { home, portable: true });
    const killed = await killedAt(nth, next, 'restore', {});
    expect(await next.checkpoints.restore(next.scope)).toEqual({ savedStep: 0, ignored: [], oversized: [] });
    expect(contentsOf(next.workspace)).toEqual(contentsOf(old.workspace));
    return killed;
  });
  expect(kills).toBeGreaterThan(8);
});
