/** Which process is a session's own worker, and how it was started. With this `resume` need wait out no timeout. */
import { mkdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists, replaceFile } from '../../system/atomic-file.js';
import { withLock } from '../../system/lock.js';
import { fileNameFor } from '../../system/paths.js';
import { isRunning, type ProcessStamp, stampOf } from '../../system/processes.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { quoted } from '../terminal/style.js';

const QUEUE_PREFIX = 'perdure-run-';

/** How a run was started. The environment is not kept, since it holds secrets. */
export interface RunPlan {
  cwd: string;
  /** Absolute. */
  root: string;
  flags: SessionFlags;
}

/** What a session's own worker does about a workflow that an earlier one left running. */
export type IfUnfinished = 'refuse' | 'take over';

export interface RunRecord extends RunPlan {
  /** Unset once the session and its background work have finished. */
  worker?: ProcessStamp;
}

export function privateQueue(session: string): string {
  return QUEUE_PREFIX + fileNameFor(session);
}

export function isPrivateQueue(queue: string): boolean {
  return queue.startsWith(QUEUE_PREFIX);
}

export function runFolder(home: string, session: string): string {
  return join(home, 'runs', fileNameFor(session));
}

export function workerLog(home: string, session: string): string {
  return join(runFolder(home, session), 'worker.log');
}

export async function readRun(home: string, session: string): Promise<RunRecord | undefined> {
  const text = await ifExists(readFile(join(runFolder(home, session), 'run.json'), 'utf8'));
  return text === undefined ? undefined : JSON.parse(text);
}

export function refuseIfAlive(session: string, record: RunRecord | undefined): void {
  if (!record?.worker || !isRunning(record.worker)) return;
  const id = quoted(session);
  throw new UsageError(
    `Session ${session} is running, in process ${record.worker.pid}. Follow it with \`perdure watch ${id}\`, or steer it with \`perdure send ${id} TEXT\`.`,
  );
}

/** Makes this process the session's worker, unless a live one is. Returns the record that it replaces. */
export function lockRun(home: string, session: string, plan: RunPlan): Promise<RunRecord | undefined> {
  return withLock(join(runFolder(home, session), 'lock'), async () => {
    const earlier = await readRun(home, session);
    refuseIfAlive(session, earlier);
    await writeRun(home, session, { ...plan, worker: stampOf(process.pid) });
    return earlier;
  });
}

export function finishRun(home: string, session: string, plan: RunPlan): Promise<void> {
  return writeRun(home, session, { ...plan, worker: undefined });
}

export function removeRun(home: string, session: string): Promise<void> {
  return rm(runFolder(home, session), { recursive: true, force: true });
}

async function writeRun(home: string, session: string, record: RunRecord): Promise<void> {
  await mkdir(runFolder(home, session), { recursive: true, mode: 0o700 });
  await replaceFile(join(runFolder(home, session), 'run.json'), `${JSON.stringify({ version: 1, ...record })}\n`);
}
