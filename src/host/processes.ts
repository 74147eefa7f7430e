/** Telling whether a recorded process is still the one that runs: pids are reused, and machines restart. */
import { execFileSync } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from './atomic-file.js';

export interface Boot {
  host: string;
  /** Changes when the machine or the container restarts. */
  boot: string;
}

export interface ProcessStamp extends Boot {
  pid: number;
  started: string;
}

let boot: Boot | undefined;

export function thisBoot(): Boot {
  boot ??= { host: hostname(), boot: bootId() };
  return boot;
}

export function isThisBoot(other: Boot): boolean {
  return other.host === thisBoot().host && other.boot === thisBoot().boot;
}

/** Undefined if no such process runs. */
export function stampOf(pid: number): ProcessStamp | undefined {
  const started = startTime(pid);
  return started === undefined ? undefined : { ...thisBoot(), pid, started };
}

export function isRunning(stamp: ProcessStamp): boolean {
  return isThisBoot(stamp) && startTime(stamp.pid) === stamp.started;
}

/** Ends the group that `leader` heads: by SIGTERM, and after the grace period by force. */
export async function endGroup(leader: number, graceMs: number): Promise<void> {
  const deadline = Date.now() + graceMs;
  if (!signalGroup(leader, 'SIGTERM')) return;
  while (Date.now() < deadline) {
    await sleep(20);
    if (!signalGroup(leader, 0)) return;
  }
  signalGroup(leader, 'SIGKILL');
}

function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  // Group 0 is our own, and -1 is every process.
  if (!(leader > 1)) throw new RangeError(`${leader} cannot lead a process group.`);
  try {
    return process.kill(-leader, signal);
  } catch (error) {
    if (errorCode(error) === 'ESRCH' || errorCode(error) === 'EPERM') return false;
    throw error;
  }
}

function bootId(): string {
  if (process.platform !== 'linux') return startTime(1) ?? 'unknown';
  const kernel = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  return `${kernel}/${readlinkSync('/proc/self/ns/pid')}/${startTime(1)}`;
}

function startTime(pid: number): string | undefined {
  try {
    if (process.platform !== 'linux') {
      return execFileSync('ps', ['-o', 'lstart=', '-p', String(pid)], { encoding: 'utf8' }).trim() || undefined;
    }
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    // The name, in brackets, may hold anything. After it, the state is field 0 and the start time field 19.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[0] === 'Z' ? undefined : fields[19];
  } catch {
    return undefined;
  }
}
