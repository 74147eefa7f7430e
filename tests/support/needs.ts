/** What some tests need beyond Node and git. Without it they are skipped, unless `VITEST_NO_SKIPS` is set, as in CI. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { TestContext } from 'vitest';
import { sandboxProblem } from '../../src/workspace/commands/sandbox.js';
import { postgresPrograms } from './postgres.js';

const runs = (program: string, ...args: string[]): boolean =>
  spawnSync(program, args, { stdio: 'ignore' }).status === 0;

/** Each one tries the thing out, since a program may be installed and still not work, as bubblewrap in a container. */
const PROBES = {
  bubblewrap: async () => (await sandboxProblem()) === undefined,
  jq: () => runs('jq', '-n', '1'),
  // The one of util-linux: BSD's takes other flags.
  script: () => runs('script', '-qec', 'true', '/dev/null'),
  openssl: () => runs('openssl', 'version'),
  python3: () => runs('python3', '-c', ''),
  chromium: () => runs('chromium', '--version'),
  'firefox-esr': () => runs('firefox-esr', '--version'),
  postgres: () => postgresPrograms() !== undefined,
  '/proc': () => existsSync('/proc/self/stat'),
  '/dev/full': () => existsSync('/dev/full'),
} satisfies Record<string, () => boolean | Promise<boolean>>;

/** Await it first in a test: `test('…', async (context) => { await needs(context, 'jq'); … })`. */
export async function needs(context: TestContext, ...things: (keyof typeof PROBES)[]): Promise<void> {
  for (const thing of things) {
    if (await PROBES[thing]()) continue;
    const reason = `needs ${thing}, which is missing or does not work here`;
    if (process.env.VITEST_NO_SKIPS) throw new Error(`This test ${reason}.`);
    // The default reporter shows no reason for a skip.
    process.stderr.write(`Skipped "${context.task.name}": it ${reason}.\n`);
    context.skip(reason);
  }
}
