/** Starts a command's supervisor, detached from the worker. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile } from '../../host/atomic-file.js';
import { messageOf } from '../../policy/text.js';
import type { CallContext } from '../tool.js';
import { commandsRoot, realFolders, workingFolder } from './folders.js';
import { bootLabel } from './journal.js';
import { sandboxCommand } from './sandbox.js';
import { evaluating, SCRIPTS } from './supervisor.js';

export interface CommandSpec {
  command: string;
  timeoutMs: number;
  background: boolean;
}

export interface Launch {
  /** Aborts when the supervisor has finished, or has found that another attempt won the start. */
  finished: AbortSignal;
  /** Lets the worker exit while the command runs on. */
  detach(): void;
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

export async function launch(folder: string, spec: CommandSpec, call: CallContext): Promise<Launch> {
  const { services } = call;
  const { bash, worker } = services.config;
  const [cwd] = await Promise.all([workingFolder(services, call), writeCommand(folder, spec.command, call)]);
  const settings = [
    folder,
    bootLabel(),
    spec.background ? 'background' : 'foreground',
    worker.sharedWorkspaces ? 'shared' : 'local',
    String(spec.timeoutMs),
    String(bash.maxStoredBytes),
  ];
  const sandbox = bash.sandbox ? await sandboxCommand(services, call.workspace, cwd) : [];
  const shell = ['bash', '--norc', ...evaluating('PERDURE_SHELL')];

  call.signal.throwIfAborted();
  // With -p the supervisor ignores BASH_ENV, SHELLOPTS and exported functions, which are meant for the command.
  const child = spawn(
    'bash',
    ['--norc', '-p', ...evaluating('PERDURE_SUPERVISOR'), ...settings, ...sandbox, ...shell],
    {
      cwd,
      env: { ...services.env, ...UNATTENDED, ...SCRIPTS, PWD: cwd },
      detached: true,
      stdio: ['ignore', 'pipe', 'ignore'],
    },
  );
  const finished = new AbortController();
  child.once('close', () => finished.abort());
  await once(child, 'spawn').catch(async (error) => {
    const [found] = await realFolders([cwd]);
    throw new Error(found ? `Could not start bash: ${messageOf(error)}` : `The workspace ${cwd} does not exist.`);
  });
  return {
    finished: finished.signal,
    detach() {
      child.stdout.destroy();
      child.unref();
    },
  };
}

async function writeCommand(folder: string, command: string, { services }: CallContext): Promise<void> {
  const firstMade = await mkdir(folder, { recursive: true, mode: 0o700 });
  await createFile(join(folder, 'command'), command, { sync: false });
  // On a shared volume the state may lie in a repository.
  if (firstMade !== folder && services.config.worker.sharedWorkspaces) {
    await createFile(join(commandsRoot(services), '.gitignore'), '*\n', { sync: false });
  }
}
