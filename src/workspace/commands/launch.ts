/** Starts a command under its supervisor. */

import type { ChildProcessByStdio } from 'node:child_process';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createFile } from '../../system/atomic-file.js';
import type { Site } from '../site.js';
import { bootLabel, makeStateFolder, variablesFile, workingFolder } from './journal.js';
import { sandboxCommand } from './sandbox.js';
import { evaluating, SCRIPTS } from './supervisor.js';

export interface CommandSpec {
  command: string;
  timeoutMs: number;
  background: boolean;
}

/** The signal aborts when the supervisor has finished, or has found that another attempt won the start. */
export async function launch(
  site: Site,
  folder: string,
  spec: CommandSpec,
  signal?: AbortSignal,
): Promise<AbortSignal> {
  const { bash, worker } = site.config;
  const [cwd] = await Promise.all([workingFolder(site), writeCommand(site, folder, spec.command)]);
  if (!existsSync(cwd)) throw new Error(`The workspace ${cwd} does not exist.`);
  const settings = [
    folder,
    bootLabel(),
    spec.background ? 'background' : 'foreground',
    worker.sharedWorkspaces ? 'shared' : 'local',
    String(spec.timeoutMs),
    String(bash.maxStoredBytes),
    variablesFile(site, site.parent ?? site.session),
  ];
  const sandbox = bash.sandbox ? await sandboxCommand(site, cwd) : [];
  const shell = ['bash', '--norc', ...evaluating('PERDURE_SHELL')];

  signal?.throwIfAborted();
  return startSupervisor(site.env, cwd, [...settings, ...sandbox, ...shell]).catch((error) => {
    throw new Error(`Could not start bash: ${messageOf(error)}`);
  });
}

async function writeCommand(site: Site, folder: string, command: string): Promise<void> {
  await makeStateFolder(site, folder);
  await createFile(join(folder, 'command'), command, { sync: false });
}

/** Nobody is there to answer. An editor that fails makes `git commit` say that it needs a message. */
const UNATTENDED = {
  TERM: 'dumb',
  PAGER: 'cat',
  GIT_PAGER: 'cat',
  MANPAGER: 'cat',
  EDITOR: 'false',
  VISUAL: 'false',
  GIT_EDITOR: 'false',
  GIT_TERMINAL_PROMPT: '0',
  DEBIAN_FRONTEND: 'noninteractive',
};

/** With -p bash ignores BASH_ENV, SHELLOPTS and exported functions, which are meant for the command. */
const PLAIN_BASH = ['--norc', '-p'];
/** An idle launcher ends after this long, so a stopped worker leaves none in a process that lives on. */
const IDLE_MS = 60_000;

const launchers = new WeakMap<object, Launcher>();

/** Starts a supervisor in a process group of its own, which outlives both the launcher and the worker. */
function startSupervisor(env: Environment, cwd: string, settings: string[]): Promise<AbortSignal> {
  const known = launchers.get(env);
  const launcher = known?.isOpen ? known : new Launcher(env);
  launchers.set(env, launcher);
  return launcher.start(cwd, settings);
}

/**
 * A small shell that starts supervisors for the worker. To fork the worker itself would block every session for about
 * 13 ms a command, and more as the worker grows.
 */
class Launcher {
  readonly #shell: ChildProcessByStdio<Writable, Readable, null>;
  readonly #spawned: Promise<unknown>;
  readonly #waiting = new Map<string, AbortController>();
  readonly #idle: NodeJS.Timeout;
  #tickets = 0;

  constructor(env: Environment) {
    const shell = spawn('bash', [...PLAIN_BASH, ...evaluating('PERDURE_LAUNCHER')], {
      cwd: '/',
      env: { ...env, ...UNATTENDED, ...SCRIPTS },
      detached: true,
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    this.#shell = shell;
    this.#spawned = once(shell, 'spawn');
    this.#idle = setTimeout(() => shell.stdin.end(), IDLE_MS).unref();
    shell.stdin.on('error', () => {});
    createInterface({ input: shell.stdout }).on('line', (ticket) => this.#finish(ticket));
    // Its supervisors share its output, so this is the end of them all.
    shell.stdout.on('close', () => {
      for (const ticket of this.#waiting.keys()) this.#finish(ticket);
    });
    for (const handle of [shell, shell.stdin as Socket, shell.stdout as Socket]) handle.unref();
  }

  get isOpen(): boolean {
    return this.#shell.stdin.writable && this.#shell.exitCode === null && this.#shell.signalCode === null;
  }

  /** The signal aborts when the supervisor has finished, or has found that another attempt won the start. */
  async start(cwd: string, settings: string[]): Promise<AbortSignal> {
    this.#idle.refresh();
    await this.#spawned;
    const ticket = String(++this.#tickets);
    const finished = new AbortController();
    this.#waiting.set(ticket, finished);
    const words = [ticket, cwd, 'bash', ...PLAIN_BASH, ...evaluating('PERDURE_SUPERVISOR'), ticket, ...settings];
    this.#shell.stdin.write(`${words.length}\0${words.join('\0')}\0`);
    return finished.signal;
  }

  #finish(ticket: string): void {
    this.#waiting.get(ticket)?.abort();
    this.#waiting.delete(ticket);
  }
}
