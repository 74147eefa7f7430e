/** The embedded Temporal server: one for each home, shared by all commands, and up until it is stopped. */
import { readFile, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setInterval } from 'node:timers/promises';
import { z } from 'zod';
import { ifExists, replaceFile } from '../../system/atomic-file.js';
import { withLock } from '../../system/lock.js';
import { isRunning } from '../../system/processes.js';
import { type BinaryOptions, findTemporalBinary, serverVersionIn, sharesSchema } from './binary.js';
import {
  becomesReady,
  choosePorts,
  DATABASE_FILE,
  endServer,
  LOG_FILE,
  LOOPBACK,
  NO_NEWS_FLAG,
  type Ports,
  readLog,
  serverArguments,
  spawnServer,
} from './server-process.js';
import { OFFICIAL_RELEASE } from './sources.js';

interface ServerOptions extends BinaryOptions {
  /** Tried in place of the usual ports. 0 is any free one. */
  ports?: Ports;
  /** Called while a new server is on its way up. */
  meanwhile?(): void;
}

interface ServerAddress {
  address: string;
  uiUrl: string;
}

const USUAL_PORTS: Ports = { grpc: 7233, ui: 8233 };
/** A start fails when another process takes a port first. */
const START_ATTEMPTS = 4;
const QUOTED_LOG_LINES = 5;
/** It is not a field of `server.json`, which earlier releases rewrite without the fields that they do not know. */
const VERSION_FILE = 'server-version';

const serverRecord = z.object({
  process: z.object({ host: z.string(), boot: z.string(), pid: z.int().min(2), started: z.string() }),
  ports: z.object({ grpc: z.int(), ui: z.int() }),
  /** While `creating`, the database is new and nobody has been given the address. */
  state: z.enum(['creating', 'starting', 'ready', 'stopped']),
});
type ServerRecord = z.infer<typeof serverRecord>;

/** Resolves once the namespace `default` can be used, on the running server or on one that it starts. */
export async function ensureServer(options: ServerOptions): Promise<ServerAddress> {
  const folder = folderOf(options.home);
  const record = await readRecord(folder);
  if (record && isServing(record)) return addressOf(record);
  return withLock(join(folder, 'lock'), async () => addressOf((await adopt(folder)) ?? (await start(folder, options))));
}

export async function runningServer(home: string): Promise<(ServerAddress & { pid: number }) | undefined> {
  const record = await readRecord(folderOf(home));
  return record && isServing(record) ? { ...addressOf(record), pid: record.process.pid } : undefined;
}

/** The version of the server that made the home's database. Undefined if there is no whole database. */
export async function databaseVersion(home: string): Promise<string | undefined> {
  const folder = folderOf(home);
  if ((await readRecord(folder))?.state === 'creating' || !(await ifExists(stat(join(folder, DATABASE_FILE))))) {
    return undefined;
  }
  const recorded = await ifExists(readFile(join(folder, VERSION_FILE), 'utf8'));
  // Releases 0.1.0 and 0.2.0 recorded none, and fetched only the official release.
  return recorded?.trim() || (serverVersionIn(await readLog(folder)) ?? OFFICIAL_RELEASE.server);
}

/** Starts the server again if it has crashed. False if it was stopped on purpose. */
async function reviveServer(options: ServerOptions): Promise<boolean> {
  const record = await readRecord(folderOf(options.home));
  if (!record || record.state === 'stopped') return false;
  if (!isServing(record)) await ensureServer(options);
  return true;
}

/** Returns whether a server was running. Its database stays. */
export async function stopServer(home: string): Promise<boolean> {
  const folder = folderOf(home);
  if (!(await ifExists(stat(folder)))) return false;
  return withLock(join(folder, 'lock'), async () => {
    const record = await readRecord(folder);
    if (!record || !isRunning(record.process)) return false;
    // Recorded first, so that no command is sent to a server on its way out.
    if (record.state !== 'creating') await writeRecord(folder, { ...record, state: 'stopped' });
    await endServer(record.process);
    return true;
  });
}

/** Takes up a server that another command started, also if that command was killed half way. */
async function adopt(folder: string): Promise<ServerRecord | undefined> {
  const record = await readRecord(folder);
  if (!record || isServing(record)) return record;
  if (record.state !== 'stopped') return awaitReady(folder, record);
  await endServer(record.process);
  return undefined;
}

async function start(folder: string, options: ServerOptions): Promise<ServerRecord> {
  const madeBy = await databaseVersion(options.home);
  // Recorded now, since each start replaces the log that it may have come from.
  if (madeBy) await replaceFile(join(folder, VERSION_FILE), `${madeBy}\n`);
  const binary = await findTemporalBinary({ ...options, madeBy });
  const previous = await readRecord(folder);
  // The workers of a server that was killed are still calling its ports.
  const wanted =
    previous?.state === 'ready' || previous?.state === 'starting' ? previous.ports : (options.ports ?? USUAL_PORTS);
  const isNew = madeBy === undefined;
  let log = '';
  let knowsNoNews = true;
  for (let attempt = 1; attempt <= START_ATTEMPTS; attempt++) {
    // The server never finishes a schema that it was killed in the middle of making.
    if (isNew) await removeDatabase(folder);
    const ports = await choosePorts(wanted);
    const args = serverArguments(folder, ports).filter((flag) => knowsNoNews || flag !== NO_NEWS_FLAG);
    const process = await spawnServer(binary, args, folder, options.env.PATH);
    if (process) {
      const record = await writeRecord(folder, { process, ports, state: isNew ? 'creating' : 'starting' });
      options.meanwhile?.();
      const ready = await awaitReady(folder, record);
      if (ready) {
        options.say(`Started the Temporal server on ${addressOf(ready).address}. "perdure down" stops it.`);
        const running = serverVersionIn(await readLog(folder));
        if (running && madeBy && !sharesSchema(running, madeBy)) {
          options.say(
            `Server ${madeBy} made this home's database, and ${binary} has ${running}, which may fail on it.`,
          );
        }
        return ready;
      }
    }
    log = await readLog(folder);
    if (log.includes(`unknown flag: ${NO_NEWS_FLAG}`)) knowsNoNews = false;
    else if (!/address already in use|can't set .* port/.test(log)) break;
  }
  const lastLines = log.trim().split('\n').slice(-QUOTED_LOG_LINES).join('\n');
  throw new Error(`The Temporal server (${binary}) did not start. ${join(folder, LOG_FILE)} ends:\n${lastLines}`);
}

async function awaitReady(folder: string, record: ServerRecord): Promise<ServerRecord | undefined> {
  if (!(await becomesReady(record.process, folder))) return undefined;
  const madeBy = record.state === 'creating' && serverVersionIn(await readLog(folder));
  if (madeBy) await replaceFile(join(folder, VERSION_FILE), `${madeBy}\n`);
  return writeRecord(folder, { ...record, state: 'ready' });
}

async function removeDatabase(folder: string): Promise<void> {
  const names = [...['', '-wal', '-shm', '-journal'].map((suffix) => DATABASE_FILE + suffix), VERSION_FILE];
  for (const name of names) await rm(join(folder, name), { force: true });
}

function isServing(record: ServerRecord): boolean {
  return record.state === 'ready' && isRunning(record.process);
}

function addressOf({ ports }: ServerRecord): ServerAddress {
  return { address: `${LOOPBACK}:${ports.grpc}`, uiUrl: `http://${LOOPBACK}:${ports.ui}` };
}

function folderOf(home: string): string {
  return resolve(home, 'temporal');
}

async function readRecord(folder: string): Promise<ServerRecord | undefined> {
  const path = join(folder, 'server.json');
  const text = await ifExists(readFile(path, 'utf8'));
  try {
    return text === undefined ? undefined : serverRecord.parse(JSON.parse(text));
  } catch (cause) {
    // Guessing could put a second server on the same database.
    throw new Error(`${path} is damaged. End the Temporal server of this home, if it runs, and remove that file.`, {
      cause,
    });
  }
}

async function writeRecord(folder: string, record: ServerRecord): Promise<ServerRecord> {
  await replaceFile(join(folder, 'server.json'), `${JSON.stringify(record)}\n`);
  return record;
}

const CHECK_MS = 500;

/** Brings the embedded server back whenever it crashes, until `signal` aborts. Throws once it is stopped on purpose. */
export async function keepServerUp(options: ServerOptions, signal: AbortSignal): Promise<void> {
  try {
    for await (const _ of setInterval(CHECK_MS, undefined, { signal, ref: false })) {
      if (!(await reviveServer(options))) throw new Error('The Temporal server was stopped.');
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
