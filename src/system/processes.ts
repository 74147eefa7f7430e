/**
 * Telling whether a recorded process is still the one that runs, since pids are reused and machines restart, and ending
 * a process together with all that it started.
 */
import { type ChildProcessWithoutNullStreams, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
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

/**
 * Reads a process group's id, then waits for a line that releases it. If its input closes first, it ends that group. On
 * Linux it also ends the group of each process whose environment holds the mark, which finds those that left the first.
 */
const WATCHDOG = `
mark=$1 tenths=$2
read -r groups
read -r _ && exit
for file in $(grep -ls "$mark" /proc/[0-9]*/environ); do
  read -r stat <"\${file%environ}stat" || continue
  set -- \${stat##*) } # State, parent and group.
  case " $groups " in *" $3 "*) ;; *) groups="$groups $3" ;; esac
done
signal() { gone=1; for group in $groups; do kill -$1 -$group && gone=0; done; return $gone; }
signal TERM || exit
while [ $((tenths -= 1)) -ge 0 ]; do sleep 0.1; signal 0 || exit; done
signal KILL
`;

/** A child and its descendants. They end when this process dies, even by SIGKILL, unless they have been released. */
export interface ProcessTree {
  child: ChildProcessWithoutNullStreams;
  /** By SIGTERM, and after the grace period by force. */
  end(): Promise<void>;
  /** Lets what still runs go on by itself. It does nothing after `end`. */
  release(): void;
}

/**
 * Throws if the program cannot be started. The tree is the child's process group. With `withDaemons` it also has those
 * that left the group, which may otherwise be meant to last, as a build server that a hook starts is.
 */
export async function spawnTree(
  [program = '', ...args]: string[],
  { cwd, env, graceMs, withDaemons }: { cwd: string; env: Record<string, string>; graceMs: number; withDaemons?: true },
): Promise<ProcessTree> {
  const mark = `PERDURE_TREE_${randomBytes(8).toString('hex')}`;
  const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'sh', mark, String(Math.ceil(graceMs / 100))], {
    env: { PATH: process.env.PATH },
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  await once(watchdog, 'spawn');
  const exited = new Promise<void>((resolve) => watchdog.once('exit', () => resolve()));
  const orders = watchdog.stdin.on('error', () => {});
  try {
    const child = spawn(program, args, { cwd, env: withDaemons ? { ...env, [mark]: '1' } : env, detached: true });
    if (child.pid === undefined) throw (await once(child, 'error'))[0];
    orders.write(`${child.pid}\n`);
    return {
      child,
      end() {
        orders.end();
        return exited;
      },
      release() {
        if (orders.writable) orders.end('\n');
      },
    };
  } catch (error) {
    orders.end('\n\n');
    throw error;
  }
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
