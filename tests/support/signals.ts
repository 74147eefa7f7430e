/**
 * The only place in the tests that signals by id. An id that was read from a file may be stale, and in a container it
 * may be 0 or 1, which mean the caller's own group and every process.
 */
import type { ChildProcess } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { contains } from '../../src/system/paths.js';
import { isRunning, type ProcessStamp, stampOf } from '../../src/system/processes.js';
import { runningServer } from '../../src/worker/temporal-server/server.js';

/** A child that could not be started has no id, and Node would signal id 0 in its place. */
export function signalChild(child: ChildProcess | undefined, signal: NodeJS.Signals): boolean {
  return child?.pid !== undefined && child.kill(signal);
}

/** The server that was started for `home`, which is the test's own. Its record holds the start time beside the id. */
export async function serverOf(home: string): Promise<ProcessStamp | undefined> {
  const server = await runningServer(home);
  return server && stampOf(server.pid);
}

/** Does nothing if the process has ended, whoever has its id now. */
export function killStamped(stamp: ProcessStamp | undefined): void {
  if (stamp && isRunning(stamp)) process.kill(checkedId(stamp.pid), 'SIGKILL');
}

/** Returns `leader` if it heads a group and works in `folder`, which the test made. Otherwise it throws. Linux only. */
export function ownGroup(leader: number, folder: string): number {
  const { group } = familyOf(checkedId(leader));
  if (group !== leader || group === familyOf(process.pid).group) {
    throw new Error(`Process ${leader} does not head a group of its own.`);
  }
  if (!contains(folder, readlinkSync(`/proc/${leader}/cwd`))) {
    throw new Error(`Process ${leader} does not work in ${folder}.`);
  }
  return leader;
}

/** Kills in order, and nothing unless every group is the test's own. */
export function killGroups(leaders: number[], folder: string): void {
  for (const group of leaders.map((leader) => ownGroup(leader, folder))) {
    try {
      process.kill(-group, 'SIGKILL');
    } catch (error) {
      // It may have ended with the group before it.
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  }
}

/** Linux only. */
export function familyOf(pid: number): { parent: number; group: number } {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [, parent, group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { parent: Number(parent), group: Number(group) };
}

function checkedId(pid: number): number {
  if (Number.isInteger(pid) && pid > 1 && pid !== process.pid) return pid;
  throw new RangeError(`No test started process ${pid}.`);
}
