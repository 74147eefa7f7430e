/** Starts a command under its supervisor. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createFile } from '../../host/atomic-file.js';
import { messageOf } from '../../policy/text.js';
import type { CallContext } from '../tool.js';
import { makeStateFolder, variablesFile, workingFolder } from './folders.js';
import { bootLabel } from './journal.js';
import { startSupervisor } from './launcher.js';
import { sandboxCommand } from './sandbox.js';
import { evaluating } from './supervisor.js';

export interface CommandSpec {
  command: string;
  timeoutMs: number;
  background: boolean;
}

/** The signal aborts when the supervisor has finished, or has found that another attempt won the start. */
export async function launch(folder: string, spec: CommandSpec, call: CallContext): Promise<AbortSignal> {
  const { services } = call;
  const { bash, worker } = services.config;
  const [cwd] = await Promise.all([workingFolder(services, call), writeCommand(folder, spec.command, call)]);
  if (!existsSync(cwd)) throw new Error(`The workspace ${cwd} does not exist.`);
  const settings = [
    folder,
    bootLabel(),
    spec.background ? 'background' : 'foreground',
    worker.sharedWorkspaces ? 'shared' : 'local',
    String(spec.timeoutMs),
    String(bash.maxStoredBytes),
    variablesFile(services, call.parent ?? call.session),
  ];
  const sandbox = bash.sandbox ? await sandboxCommand(services, call.workspace, cwd) : [];
  const shell = ['bash', '--norc', ...evaluating('PERDURE_SHELL')];

  call.signal.throwIfAborted();
  return startSupervisor(services.env, cwd, [...settings, ...sandbox, ...shell]).catch((error) => {
    throw new Error(`Could not start bash: ${messageOf(error)}`);
  });
}

async function writeCommand(folder: string, command: string, { services }: CallContext): Promise<void> {
  await makeStateFolder(services, folder);
  await createFile(join(folder, 'command'), command, { sync: false });
}
