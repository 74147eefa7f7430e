// Starts the one real Temporal server that a layer's tests share: `inject('temporal')` says where it is.
import { rmSync } from 'node:fs';
import { mkdtemp, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findTemporalBinary } from '../../src/worker/temporal-server/binary.js';
import { ensureServer, stopServer } from '../../src/worker/temporal-server/server.js';
import { killStamped, serverOf } from './signals.js';

declare module 'vitest' {
  interface ProvidedContext {
    temporal: { address: string; uiUrl: string; binary: string };
  }
}

export default async function setup(project) {
  const home = await mkdtemp(join(tmpdir(), 'perdure-temporal-'));
  const removeHome = () => rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  let address: string;
  try {
    // Fetching needs the user's cache and pip settings.
    const names = Object.keys(process.env).filter((name) => !/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name));
    const outer = Object.fromEntries(names.map((name) => [name, process.env[name]]));
    const binary = await findTemporalBinary({ home, env: outer, say: console.error });

    // No test kills this server, so its writes need not wait for the disk. Collecting garbage less often spares CPU.
    const unsynced = join(home, 'unsynced');
    await symlink(binary, `${unsynced}.bin`);
    await writeFile(unsynced, '#!/bin/sh\nGOGC=400 exec "$0.bin" "$@" --sqlite-pragma synchronous=off\n', {
      mode: 0o755,
    });
    const env = { PATH: process.env.PATH, PERDURE_TEMPORAL_BIN: unsynced };
    const server = await ensureServer({ home, env, say: () => {}, ports: { grpc: 0, ui: 0 } });
    address = server.address;
    project.provide('temporal', { ...server, binary });
  } catch (error) {
    removeHome();
    throw error;
  }

  // Ctrl-C skips the teardown, and does not reach a detached server.
  const stamp = await serverOf(home);
  const abandon = () => {
    killStamped(stamp);
    removeHome();
  };
  process.once('exit', abandon);
  return async () => {
    const patches = process.env.VITEST_RECORD?.split(',');
    if (patches) await (await import('./recorded-histories.js')).recordPatches(address, patches);
    process.off('exit', abandon);
    await stopServer(home);
    removeHome();
  };
}
