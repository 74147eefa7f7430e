/** Runs a hook's command. Its processes end with an abort or the worker's death, but may outlive its exit. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { ifExists, readSmallFile, replaceFile } from '../../system/atomic-file.js';
import { withLock } from '../../system/lock.js';
import { type ProcessTree, spawnTree } from '../../system/processes.js';
import { decodeText } from '../../text/encoding.js';
import { makeStateFolder, sessionFolder, variablesFile } from '../commands/journal.js';
import type { Observer, Site } from '../site.js';

/** Between SIGTERM and SIGKILL. */
const GRACE_MS = 500;
/** How long after a hook's exit we read on, where a child of its still holds the pipes. */
const DRAIN_MS = 250;
const END_BYTES = 65_536;
const SEPARATOR = '\n# The next run of the hooks.\n';

interface HookCommand {
  words: string[];
  env: Record<string, string>;
  stdin: string;
  /** Of each stream's start. */
  keptBytes: number;
  /** What it writes to `CLAUDE_ENV_FILE` runs before each of the session's commands. */
  setsVariables?: boolean;
}

type HookExit = { code: number; stdout: string; stderr: string; stdoutIsCut: boolean } | { killedBy: string };

/** Throws if the command cannot be started, and on abort, once its processes have been ended. */
export async function runHook(site: Site, command: HookCommand, { signal }: Observer): Promise<HookExit> {
  const { path: cwd } = site;
  if (!existsSync(cwd)) throw new Error(`its working folder ${cwd} does not exist`);
  const run = async (more?: Record<string, string>): Promise<HookExit> => {
    const tree = await spawnTree(command.words, { cwd, env: { ...command.env, ...more }, graceMs: GRACE_MS });
    return converse(tree, command, signal).finally(tree.release);
  };
  return command.setsVariables ? collectVariables(site, (file) => run({ CLAUDE_ENV_FILE: file })) : run();
}

/**
 * Gives a hook an empty file, and adds what it writes there to the session's script. That may hold credentials, so it
 * never enters the store. The hook runs again at each resume and compaction, so a repeat replaces its earlier copy.
 * Otherwise `PATH=bin:$PATH` would grow without end.
 */
async function collectVariables(site: Site, run: (file: string) => Promise<HookExit>): Promise<HookExit> {
  const file = variablesFile(site, site.session);
  const draft = `${file}-${randomUUID()}`;
  await makeStateFolder(site, sessionFolder(site, site.session));
  await writeFile(draft, '', { mode: 0o600 });
  try {
    return await run(draft);
  } finally {
    // What a hook wrote before it ran out of time counts too.
    const bytes = await ifExists(readFile(draft));
    await rm(draft, { force: true });
    const written = bytes && decodeText(bytes)?.text.replaceAll('\r\n', '\n');
    // The hooks of one event run side by side.
    if (written)
      await withLock(`${file}.lock`, async () => {
        const earlier = (await readSmallFile(file))?.split(SEPARATOR) ?? [];
        await replaceFile(file, [...earlier.filter((part) => part !== written), written].join(SEPARATOR));
      });
  }
}

async function converse(
  { child, end }: ProcessTree,
  { stdin, keptBytes }: HookCommand,
  signal?: AbortSignal,
): Promise<HookExit> {
  const [stdout, stderr] = [capture(child.stdout, keptBytes), capture(child.stderr, keptBytes)];
  const closed = new Promise((resolve) => child.once('close', resolve));
  // A hook need not read its input.
  child.stdin.on('error', ignore).end(stdin);
  try {
    const [code, killedBy] = await once(child, 'exit', { signal });
    // The further turn of the event loop reads what was waiting, should the timer have fired late.
    await Promise.race([closed, sleep(DRAIN_MS, undefined, { ref: false }).then(() => nextTurn())]);
    if (code === null) return { killedBy };
    const [out, err] = [stdout(), stderr()];
    return { code, stdout: out.text, stderr: err.text, stdoutIsCut: out.cut };
  } catch (error) {
    await end();
    throw error;
  } finally {
    for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
  }
}

/** Keeps the start of a stream and its end, where a verdict would be. It reads on, so that the writer never blocks. */
function capture(stream: Readable, keptBytes: number): () => { text: string; cut: boolean } {
  const start: Buffer[] = [];
  let end: Buffer = Buffer.alloc(0);
  let bytes = 0;
  stream.on('error', ignore).on('data', (chunk: Buffer) => {
    if (bytes < keptBytes) start.push(chunk);
    else end = Buffer.concat([end, chunk]).subarray(-END_BYTES);
    bytes += chunk.length;
  });
  return () => {
    const kept = Buffer.concat([...start, end]);
    return { text: kept.toString(), cut: bytes > kept.length };
  };
}

function ignore(): void {}
