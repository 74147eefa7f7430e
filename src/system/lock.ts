/**
 * A lock between this machine's processes, which a killed holder gives up at once. Each turn is a numbered file that
 * names its holder. The highest counts and is never removed, so no two can take over from the same dead holder.
 */
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createFile, ifExists } from './atomic-file.js';
import { isRunning, stampOf } from './processes.js';

const POLL_MS = 25;

export async function withLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const turn = await takeTurn(folder);
  try {
    return await work();
  } finally {
    await writeFile(turn, '');
  }
}

async function takeTurn(folder: string): Promise<string> {
  const pathOf = (turn: number): string => join(folder, String(turn));
  const holder = JSON.stringify(stampOf(process.pid));
  for (; ; await sleep(POLL_MS)) {
    const latest = Math.max(0, ...(await turnsIn(folder)));
    const ours = latest + 1;
    if ((await isHeld(pathOf(latest))) || !(await createFile(pathOf(ours), holder, { sync: false }))) continue;
    const turns = await turnsIn(folder);
    // Our number may have been used and cleared away while we looked.
    if (turns.some((turn) => turn > ours)) continue;
    await Promise.all(turns.filter((turn) => turn < ours).map((turn) => rm(pathOf(turn), { force: true })));
    return pathOf(ours);
  }
}

async function turnsIn(folder: string): Promise<number[]> {
  return (await readdir(folder)).filter((name) => /^\d+$/.test(name)).map(Number);
}

async function isHeld(turn: string): Promise<boolean> {
  const holder = await ifExists(readFile(turn, 'utf8'));
  return holder?.endsWith('}') === true && isRunning(JSON.parse(holder));
}
