/** Following a command from any process on any host, by its journal and its lease. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Config } from '../../config/schema.js';
import { errorCode, ifExists, readSmallFile } from '../../system/atomic-file.js';
import { endGroup } from '../../system/processes.js';
import { isOver, type Journal, localSupervisor, note, readJournal } from './journal.js';

/** How often output and the lease are read. The worker that started a command hears of its end at once. */
const POLL_MS = 100;
/** The lease is renewed every second. It lapses after this many of the worker's heartbeat timeouts. */
const LEASE_HEARTBEATS = 3;
const GRACE_MS = 500;

interface Observation {
  signal?: AbortSignal;
  /** From `launch`, where this process started the supervisor. */
  finished?: AbortSignal;
  /** Ends the observation as soon as the command is known to be running. */
  untilRunning?: boolean;
  pollMs?: number;
  onPoll?(): Promise<void>;
}

/** Resolves to the journal once the command is over, which includes finding that it is lost. */
export async function observe(folder: string, config: Config, observation: Observation = {}): Promise<Journal> {
  const { signal, finished, untilRunning, pollMs = POLL_MS, onPoll } = observation;
  const lease = new Lease(folder, config, pollMs);
  let seenRunning = finished !== undefined;
  if (finished) await pause(untilRunning ? POLL_MS / 10 : POLL_MS, signal, finished);

  for (;;) {
    signal?.throwIfAborted();
    const supervisorDone = finished?.aborted;
    const found = await readJournal(folder);
    if (!found && supervisorDone) throw new Error(`The command did not start: ${folder} could not be written.`);
    const journal = found ?? {};
    if (isOver(journal)) return journal;

    const life = await signOfLife(journal, lease, config);
    if (life === 'gone') return giveUp(folder, seenRunning);
    if (life === 'running' && untilRunning) return journal;
    seenRunning ||= life === 'running';
    await onPoll?.();
    await pause(pollMs, signal, supervisorDone ? undefined : finished);
  }
}

/** The supervisor ends the command when it sees this file, on whatever host it runs. */
export async function requestStop(folder: string): Promise<void> {
  await ifExists(writeFile(join(folder, 'stop'), '', { mode: 0o600 }));
}

type Life = 'running' | 'gone' | 'unsure';

async function signOfLife(journal: Journal, lease: Lease, config: Config): Promise<Life> {
  const leased = await lease.check();
  // The lease counts on this boot too, where the pid may have passed to another process.
  if (leased === 'gone' || journal.started === undefined) return leased;
  const supervisor = localSupervisor(journal);
  if (supervisor !== undefined) return groupExists(supervisor) ? 'running' : 'gone';
  return config.worker.sharedWorkspaces ? leased : 'gone';
}

async function giveUp(folder: string, seenRunning: boolean): Promise<Journal> {
  // It may have finished since the journal was read.
  const journal = (await readJournal(folder)) ?? {};
  if (isOver(journal)) return journal;
  // In case its host is only cut off.
  await requestStop(folder);
  // With the supervisor killed, nothing else would end the command. An id from long ago may be another's by now.
  const supervisor = localSupervisor(journal);
  if (seenRunning && supervisor !== undefined && !groupExists(supervisor) && journal.group) {
    await endGroup(Number(journal.group), GRACE_MS);
  }
  await note(folder, 'lost');
  return { ...journal, lost: '' };
}

/** Counts polls without a renewal, and reads no clock: hosts disagree on the time, and this process may be paused. */
class Lease {
  private last: string | undefined;
  private silentMs = 0;

  constructor(
    private readonly folder: string,
    private readonly config: Config,
    private readonly pollMs: number,
  ) {}

  async check(): Promise<Life> {
    const present = (await readSmallFile(join(this.folder, 'lease'))) ?? '';
    const renewed = this.last !== undefined && present !== this.last;
    this.last = present;
    this.silentMs = renewed ? 0 : this.silentMs + this.pollMs;
    if (renewed) return 'running';
    return this.silentMs > LEASE_HEARTBEATS * this.config.worker.heartbeatSeconds * 1000 ? 'gone' : 'unsure';
  }
}

function groupExists(leader: number): boolean {
  try {
    return process.kill(-leader, 0);
  } catch (error) {
    return errorCode(error) !== 'ESRCH';
  }
}

function pause(ms: number, ...endedBy: (AbortSignal | undefined)[]): Promise<void> {
  if (endedBy.some((signal) => signal?.aborted)) return Promise.resolve();
  return new Promise((resolve) => {
    const timer = setTimeout(end, ms);
    for (const signal of endedBy) signal?.addEventListener('abort', end);
    function end(): void {
      clearTimeout(timer);
      for (const signal of endedBy) signal?.removeEventListener('abort', end);
      resolve();
    }
  });
}
