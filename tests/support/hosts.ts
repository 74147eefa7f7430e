import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { connect } from '../../src/index.js';
import { cli } from './cli.js';
import { atEnd } from './lifetime.js';
import { scratch } from './scratch.js';
import { PATIENTLY, steps, uniqueId } from './scripts.js';

/** Holds a command for as long as its host has a disk. */
export const UNTIL_LOST = 'while [ -d "$PWD" ]; do sleep 0.1; done';
/** Holds every later checkpoint of the host, from a workspace that Perdure made. */
export const STALL_CHECKPOINTS = 'touch ../../../stall';

/**
 * Worker processes that share PostgreSQL and no file. `plans` has the model's replies by the session's first prompt,
 * and `told` gives all that the model read in its last request with that prompt.
 */
export async function hosts(storeUrl: string, plans: Record<string, unknown[]>, config: any = {}) {
  const nameIn = ({ text }) => /Plan <(\w+)>/.exec(text)[1];
  const c = await cli({
    script: (request) => steps(...plans[nameIn(request)])(request),
    config: { ...config, worker: { heartbeatSeconds: 3, hostLostSeconds: 1, ...config.worker } },
    env: { PERDURE_STORE_URL: storeUrl },
  });
  const client = await connect({ env: c.env, taskQueue: c.queue, configFile: false });
  atEnd(() => client.close());
  const git = execFileSync('sh', ['-c', 'command -v git'], { encoding: 'utf8' }).trim();
  const prefix = uniqueId();
  const id = (plan: string) => `${prefix}-${plan}`;

  async function host(name: string, disk = join(scratch(), name)) {
    const [root, bin] = [join(disk, 'root'), join(disk, 'bin')];
    for (const folder of [root, bin]) mkdirSync(folder, { recursive: true });
    const stalling = `#!/bin/sh\nwhile [ -e '${disk}/stall' ]; do sleep 0.1; done\nexec '${git}' "$@"\n`;
    writeFileSync(join(bin, 'git'), stalling, { mode: 0o755 });
    const env = { PERDURE_HOME: join(disk, 'home'), PERDURE_HOST_NAME: name, PATH: `${bin}:${c.env.PATH}` };
    const worker = await c.worker(['--config', join(c.home, 'perdure.json'), '--root', root], { env });
    const path = (plan: string, file = '') => join(root, 'workspaces', id(plan), file);
    return {
      ...worker,
      disk,
      root,
      path,
      read: (plan: string, file: string) => readFileSync(path(plan, file), 'utf8'),
      has: (file: string) => vi.waitFor(() => expect(existsSync(file), file).toBe(true), PATIENTLY),
      async lose() {
        await worker.kill();
        // In one stroke, since a command's supervisor puts back a journal that is deleted under it.
        renameSync(disk, `${disk}.lost`);
        rmSync(`${disk}.lost`, { recursive: true, force: true, maxRetries: 10 });
      },
    };
  }
  const requestsOf = (plan: string) => c.requests.filter((request) => nameIn(request) === plan);
  return {
    ...c,
    client,
    host,
    id,
    requestsOf,
    told: (plan: string): string => requestsOf(plan).at(-1).text,
    start: (plan: string, input = {}) => client.start({ prompt: `Plan <${plan}>`, ...input }, { sessionId: id(plan) }),
    reaches: (session: string, state: string) =>
      vi.waitFor(
        async () => {
          const status = await client.status(session);
          expect(status.state).toBe(state);
          return status;
        },
        { ...PATIENTLY, interval: 200 },
      ),
  };
}
