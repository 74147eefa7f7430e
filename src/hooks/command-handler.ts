/** Runs a `command` hook. Its processes end with a timeout, an abort or the worker's death, but may outlive its exit. */
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { HookHandler } from '../config/schema.js';
import type { HookInput } from '../contract/hooks.js';
import { type ProcessTree, spawnTree } from '../host/processes.js';
import { MAX_OUTPUT_BYTES, type Outcome, TOO_LONG } from './outcome.js';

type CommandHandler = Extract<HookHandler, { type: 'command' }>;

/** Between SIGTERM and SIGKILL. */
const GRACE_MS = 500;
/** How long after a hook's exit we read on, where a child of its still holds the pipes. */
const DRAIN_MS = 250;
const END_BYTES = 65_536;

/** Throws if the command cannot be started, and on abort, once its processes have been ended. */
export async function runCommand(
  handler: CommandHandler,
  input: HookInput,
  { env, folder, signal }: { env: Record<string, string>; folder?: string; signal: AbortSignal },
): Promise<Outcome> {
  const { cwd } = input;
  if (!existsSync(cwd)) throw new Error(`its working folder ${cwd} does not exist`);
  const places = { CLAUDE_PROJECT_DIR: cwd, PERDURE_PROJECT_DIR: cwd, ...(folder && { PERDURE_HOOK_DIR: folder }) };
  const tree = await spawnTree(commandLine(handler, places), { cwd, env: { ...env, ...places }, graceMs: GRACE_MS });
  return converse(tree, `${JSON.stringify(input)}\n`, signal).finally(tree.release);
}

/** With `args` there is no shell, so we fill in the folders' names ourselves. */
function commandLine({ command, args, shell }: CommandHandler, places: Record<string, string>): string[] {
  if (!args) return [shell === 'bash' ? 'bash' : '/bin/sh', '-c', command];
  return [command, ...args].map((word) => word.replace(/\$\{(\w+_DIR)\}/g, (whole, name) => places[name] ?? whole));
}

async function converse({ child, end }: ProcessTree, input: string, signal: AbortSignal): Promise<Outcome> {
  const [stdout, stderr] = [capture(child.stdout), capture(child.stderr)];
  const closed = new Promise((resolve) => child.once('close', resolve));
  // A hook need not read its input.
  child.stdin.on('error', ignore).end(input);
  try {
    const [code, killedBy] = await once(child, 'exit', { signal });
    // The further turn of the event loop reads what was waiting, should the timer have fired late.
    await Promise.race([closed, sleep(DRAIN_MS, undefined, { ref: false }).then(() => nextTurn())]);
    if (code === null) return { kind: 'failed', message: `was ended by ${killedBy}` };
    const [out, err] = [stdout(), stderr()];
    if (out.cut && code !== 2 && out.text.trimStart().startsWith('{')) return TOO_LONG;
    return { kind: 'exited', code, stdout: out.text, stderr: err.text };
  } catch (error) {
    await end();
    throw error;
  } finally {
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
  }
}

/** Keeps the start of a stream and its end, where a verdict would be. It reads on, so that the writer never blocks. */
function capture(stream: Readable): () => { text: string; cut: boolean } {
  const start: Buffer[] = [];
  let end: Buffer = Buffer.alloc(0);
  let bytes = 0;
  stream.on('error', ignore).on('data', (chunk: Buffer) => {
    if (bytes < MAX_OUTPUT_BYTES) start.push(chunk);
    else end = Buffer.concat([end, chunk]).subarray(-END_BYTES);
    bytes += chunk.length;
  });
  return () => {
    const kept = Buffer.concat([...start, end]);
    return { text: kept.toString(), cut: bytes > kept.length };
  };
}

function ignore(): void {}
