import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, vi } from 'vitest';
import { ensureServer, stopServer } from '../../src/worker/temporal-server/server.js';
import { atEnd } from './lifetime.js';
import { place } from './place.js';
import { PATIENTLY, uniqueId } from './scripts.js';
import { killStamped, serverOf, signalChild } from './signals.js';

export const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** A test's process ends before optimised code would repay its compiling. This spares a fifth of its CPU time. */
const SHORT_LIVED = ['--no-opt', '--min-semi-space-size=32', '--single-threaded-gc'];

/** The built command, in real processes. With `embedded` it starts a Temporal server of its own. */
export async function cli(options = {} as any) {
  const here = await place(options);
  const { home, workspace } = here;
  const env = { ...here.env, ...(options.embedded && { TEMPORAL_ADDRESS: undefined }) };
  writeFileSync(join(home, 'perdure.json'), JSON.stringify(here.config));
  const started = [];
  (options.cleanUp ?? atEnd)(async () => {
    await Promise.all(started.map((process) => process.kill()));
    await stopServer(home);
  });

  function launch(program: string, args: string[], { input = '', env: more = {}, cwd = workspace }: any = {}) {
    const child = spawn(program, args, { cwd, env: { ...env, ...more } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name].setEncoding('utf8').on('data', (text) => {
        output[name] += text;
      });
    }
    if (input !== null) child.stdin.on('error', () => {}).end(input);
    const done = once(child, 'close').then(([code]) => ({ code, ...output }));
    const process = {
      child,
      output,
      done,
      said: (pattern: RegExp) =>
        vi.waitFor(() => {
          expect(output.stdout + output.stderr).toMatch(pattern);
          return pattern.exec(output.stdout + output.stderr);
        }, PATIENTLY),
      kill(signal: NodeJS.Signals = 'SIGKILL') {
        signalChild(child, signal);
        return done;
      },
    };
    started.push(process);
    return process;
  }
  const start = (args: string[], more?) =>
    launch(process.execPath, [...SHORT_LIVED, inRepository('dist/cli/main.js'), ...args], more);
  const queue = uniqueId('queue');
  return {
    ...here,
    env,
    id: uniqueId(),
    queue,
    launch,
    start,
    exec: (args: string[], more?) => start(args, more).done,
    async worker(args: string[] = [], more = {} as any) {
      const worker = start(['worker', '--task-queue', queue, ...args], {
        ...more,
        env: { PERDURE_LOG_LEVEL: 'info', ...more.env },
      });
      await worker.said(/The worker is polling/);
      return worker;
    },
    async killServer() {
      // A server answers a moment before it is recorded as ready.
      await ensureServer({ home, env, say: () => {} });
      const server = await serverOf(home);
      expect(server).toBeDefined();
      killStamped(server);
    },
  };
}

export const jsonLines = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
