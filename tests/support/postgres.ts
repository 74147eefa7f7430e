import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { chown, mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './loopback.js';
import { signalChild } from './signals.js';

const run = promisify(execFile);
const PASSWORD = 'dummy-database-password';
/** PostgreSQL refuses to run as root. Unlike `postgres`, the user `nobody` exists everywhere. */
const NOBODY = 65534;

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
const DEBIAN = '/usr/lib/postgresql';

/** The folder of an installed PostgreSQL server's programs, if there is one. */
export function postgresPrograms() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [...process.env.PATH.split(delimiter), ...versions.map((version) => join(DEBIAN, version, 'bin'))];
  return folders.find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));
}

/** A real PostgreSQL on loopback. `pause` stops it, and `resume` starts it again on the same data and port. */
export async function startPostgres() {
  const programs = postgresPrograms();
  if (!programs) throw new Error('This needs a PostgreSQL server. Install one, so that initdb and postgres are found.');
  const asRoot = process.getuid() === 0;
  // Root's own TMPDIR may be closed to others.
  const folder = await mkdtemp(join(asRoot ? '/tmp' : tmpdir(), 'perdure-postgres-'));
  const data = join(folder, 'data');
  const options = { cwd: folder, env: { LC_ALL: 'C' }, ...(asRoot && { uid: NOBODY, gid: NOBODY }) };
  const port = await freePort();
  let server;
  const killServer = () => signalChild(server, 'SIGQUIT');

  async function initialise() {
    await writeFile(join(folder, 'password'), PASSWORD);
    await mkdir(data, { mode: 0o700 });
    if (asRoot) {
      await run('chmod', ['-R', 'a+rX', folder]);
      await chown(data, NOBODY, NOBODY);
    }
    const flags = ['-U', 'perdure', '--pwfile=password', '--auth=password', '--encoding=UTF8', '--no-sync'];
    await run(join(programs, 'initdb'), ['-D', data, ...flags], options);
  }

  async function resume() {
    if (server) return;
    const flags = ['-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'];
    const started = spawn(join(programs, 'postgres'), flags, {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    server = started;
    let log = '';
    await new Promise((resolve, reject) => {
      started.on('error', reject).on('close', () => {
        server = undefined;
        reject(new Error(`PostgreSQL did not start:\n${log}`));
      });
      started.stderr.on('data', (chunk) => {
        log += chunk;
        if (log.includes('ready to accept connections')) resolve(undefined);
      });
    });
  }

  async function pause() {
    if (signalChild(server, 'SIGINT')) await once(server, 'close');
  }

  async function stop() {
    await pause();
    process.off('exit', killServer);
    await rm(folder, { recursive: true, force: true });
  }

  process.on('exit', killServer);
  try {
    await initialise();
    await resume();
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `postgres://perdure:${PASSWORD}@127.0.0.1:${port}/postgres`, pause, resume, stop };
}
