import type { HookHandler } from '../config/schema.js';
import type { HookInput } from '../contract/hooks.js';
import type { Workspace } from '../workspace/index.js';
import { MAX_OUTPUT_BYTES, type Outcome, TOO_LONG } from './outcome.js';

type CommandHandler = Extract<HookHandler, { type: 'command' }>;

/** Runs a `command` hook in the workspace. Throws if it cannot be started, and on abort. */
export async function runCommand(
  handler: CommandHandler,
  input: HookInput,
  {
    workspace,
    env,
    folder,
    signal,
  }: { workspace: Workspace; env: Record<string, string>; folder?: string; signal: AbortSignal },
): Promise<Outcome> {
  const { path } = workspace;
  const places = { CLAUDE_PROJECT_DIR: path, PERDURE_PROJECT_DIR: path, ...(folder && { PERDURE_HOOK_DIR: folder }) };
  const command = {
    words: commandLine(handler, places),
    env: { ...env, ...places },
    stdin: `${JSON.stringify(input)}\n`,
    keptBytes: MAX_OUTPUT_BYTES,
    setsVariables: input.hook_event_name === 'SessionStart',
  };
  const exit = await workspace.runHook(command, { signal });
  if ('killedBy' in exit) return { kind: 'failed', message: `was ended by ${exit.killedBy}` };
  const { code, stdout, stderr, stdoutIsCut } = exit;
  return stdoutIsCut && code !== 2 && stdout.trimStart().startsWith('{')
    ? TOO_LONG
    : { kind: 'exited', code, stdout, stderr };
}

/** With `args` there is no shell, so we fill in the folders' names ourselves. */
function commandLine({ command, args, shell }: CommandHandler, places: Record<string, string>): string[] {
  if (!args) return [shell === 'bash' ? 'bash' : '/bin/sh', '-c', command];
  return [command, ...args].map((word) => word.replace(/\$\{(\w+_DIR)\}/g, (whole, name) => places[name] ?? whole));
}
