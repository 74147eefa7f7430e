/**
 * Runs work whose cost an outsider decides, such as matching their regular expression, in a thread of its own. On the
 * worker's one event loop it would hold up every session, and their heartbeats.
 */
import { on } from 'node:events';
import { Worker } from 'node:worker_threads';

const HEAP_LIMIT_MB = 1024;

/** It says when the module is loaded, so that a slow start does not count against the work. */
const BOOTSTRAP = `
import('node:worker_threads').then(async ({ parentPort, workerData: { url, name, args } }) => {
  const work = (await import(url))[name];
  parentPort.postMessage('loaded');
  parentPort.postMessage(await work(...args));
});`;

export class TooSlow extends Error {
  override name = 'TooSlow';
}

interface ThreadWork {
  /** A built module, by its path under `dist`. */
  module: string;
  /** One of its exports. Its arguments and its result are copied between the threads. */
  name: string;
  seconds: number;
}

/** Throws what the work throws, or `TooSlow`. */
export async function inThread<Work extends (...args: never[]) => unknown>(
  { module, name, seconds }: ThreadWork,
  ...args: Parameters<Work>
): Promise<Awaited<ReturnType<Work>>> {
  // This file lies two folders deep in the source, in `dist` and in the command's bundle alike.
  const url = new URL(`../../dist/${module}`, import.meta.url).href;
  const thread = new Worker(BOOTSTRAP, {
    eval: true,
    execArgv: [],
    workerData: { url, name, args },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_LIMIT_MB },
  });
  const late = new AbortController();
  const messages = on(thread, 'message', { signal: late.signal });
  let timer: NodeJS.Timeout | undefined;
  try {
    await messages.next();
    timer = setTimeout(() => late.abort(), seconds * 1000);
    return (await messages.next()).value[0];
  } catch (error) {
    throw late.signal.aborted ? new TooSlow(`It took more than ${seconds} s.`) : error;
  } finally {
    clearTimeout(timer);
    await thread.terminate();
  }
}
