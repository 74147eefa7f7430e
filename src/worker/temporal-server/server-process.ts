/** One `temporal server start-dev` process: its flags, its ports, its files and its end. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { open, readFile, rename } from 'node:fs/promises';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, ifExists } from '../../system/atomic-file.js';
import { isRunning, type ProcessStamp, stampOf } from '../../system/processes.js';

export const DATABASE_FILE = 'temporal.db';
export const LOG_FILE = 'server.log';
/** Stops the UI from calling the internet. An older CLI, such as conda-forge's, has neither the news nor the flag. */
export const NO_NEWS_FLAG = '--ui-disable-news-fetch';

/** A start takes under a second on an idle machine. */
const START_TIMEOUT_MS = 90_000;
/** The database is safe under SIGKILL, so there is little to wait for. */
const STOP_GRACE_MS = 3000;
const POLL_MS = 10;

const SEARCH_ATTRIBUTES = ['PerdureState', 'PerdureModel', 'PerdureFailure'];

export function serverArguments(folder: string, ports: Ports): string[] {
  return [
    ['server', 'start-dev', '--ip', LOOPBACK, '--port', `${ports.grpc}`, '--ui-port', `${ports.ui}`],
    ['--db-filename', join(folder, DATABASE_FILE)],
    // Together these two nearly halve the time of a step.
    ['--sqlite-pragma', 'journal_mode=wal'],
    ['--dynamic-config-value', 'history.transferProcessorMaxPollRPS=1000'],
    // A timer is otherwise put off for up to a second, and so is the retry of what `resume` takes over.
    ['--dynamic-config-value', 'history.timerProcessorMaxTimeShift="100ms"'],
    // More updates at once would make a workflow task too large, which terminates the session. A client tries again.
    ['--dynamic-config-value', 'history.maxInFlightUpdatePayloads=2100000'],
    ['--dynamic-config-value', 'frontend.enableServerVersionCheck=false', NO_NEWS_FLAG],
    SEARCH_ATTRIBUTES.flatMap((name) => ['--search-attribute', `${name}=Keyword`]),
  ].flat();
}

/** The process outlives this one and inherits nothing from it. Undefined if it has ended already. */
export async function spawnServer(
  binary: string,
  args: string[],
  folder: string,
  path: string | undefined,
): Promise<ProcessStamp | undefined> {
  await ifExists(rename(join(folder, LOG_FILE), join(folder, `${LOG_FILE}.1`)));
  const log = await open(join(folder, LOG_FILE), 'a', 0o600);
  try {
    const child = spawn(binary, args, {
      cwd: folder,
      // PATH is for a binary that is a wrapper script. This HOME keeps the user's Temporal profiles out.
      env: { PATH: path, HOME: folder },
      detached: true,
      stdio: ['ignore', log.fd, log.fd],
    });
    child.unref();
    await once(child, 'spawn');
    return child.pid === undefined ? undefined : stampOf(child.pid);
  } finally {
    await log.close();
  }
}

/**
 * Waits for the banner, which the server prints once all its services are up. An answer on the port would prove
 * less: it could come from another server that took the port first. A server that never gets there is ended.
 */
export async function becomesReady(server: ProcessStamp, folder: string): Promise<boolean> {
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (isRunning(server) && Date.now() < deadline) {
    if (/^(Temporal )?[Ss]erver:\s+\S+:\d+$/m.test(await readLog(folder))) return true;
    await sleep(POLL_MS);
  }
  await endServer(server);
  return false;
}

export async function readLog(folder: string): Promise<string> {
  return (await ifExists(readFile(join(folder, LOG_FILE), 'utf8'))) ?? '';
}

/** Resolves once the process is gone, and with it its hold on the ports and the database. */
export async function endServer(server: ProcessStamp): Promise<void> {
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    if (!isRunning(server)) return;
    try {
      process.kill(-server.pid, signal);
    } catch (error) {
      if (errorCode(error) !== 'ESRCH') throw error;
    }
    const deadline = Date.now() + STOP_GRACE_MS;
    while (isRunning(server) && Date.now() < deadline) await sleep(POLL_MS);
  }
}

export const LOOPBACK = '127.0.0.1';

export interface Ports {
  grpc: number;
  ui: number;
}

/** Each wanted port if it is free, and otherwise, or for 0, any free one. Another process may still take it first. */
export async function choosePorts(wanted: Ports): Promise<Ports> {
  const [grpc, ui] = await Promise.all([reserve(wanted.grpc), reserve(wanted.ui)]);
  const ports = { grpc: (grpc.address() as AddressInfo).port, ui: (ui.address() as AddressInfo).port };
  await Promise.all([grpc, ui].map((listener) => once(listener.close(), 'close')));
  return ports;
}

export async function freePort(): Promise<number> {
  const listener = await reserve(0);
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), 'close');
  return port;
}

async function reserve(port: number): Promise<Server> {
  // The workers of a killed server keep calling its port, and an open connection would hold up the closing.
  const listener = createServer((socket) => socket.destroy());
  try {
    await once(listener.listen(port, LOOPBACK), 'listening');
    return listener;
  } catch (error) {
    if (port === 0) throw error;
    return reserve(0);
  }
}
