/**
 * `Bash`, `BashOutput` and `KillShell`, with Claude Code's names and fields. A command runs apart from the worker, and
 * so outlives it: begin with `command.ts` for its life, and `supervisor.ts` for why a crash cannot run it twice.
 */
import { z } from 'zod';
import { oneLine } from '../../policy/text.js';
import { withMaskNote } from '../schema/mask-note.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { Tool } from '../tool.js';
import { killBackgroundCommand, readBackgroundCommand } from './background.js';
import { runInBackground, runInForeground, stopCommand } from './command.js';
import { workingFolder } from './folders.js';
import { fileShownBy } from './named-files.js';

/** Claude Code's limits. */
const FOREGROUND = { defaultMs: 120_000, maxMs: 600_000 };
/** Long enough for a server or a slow build, and still an end to one that is forgotten. */
const BACKGROUND = { defaultMs: 2 * 3_600_000, maxMs: 24 * 3_600_000 };

const bashInput = strictInput(
  {
    command: z
      .string()
      .min(1)
      .refine((command) => !command.includes('\0'), 'A command cannot hold a NUL character.'),
    timeout: z
      .number()
      .positive()
      .optional()
      .describe('In ms. Default 120000, max 600000; in the background 2 h, max 24 h'),
    description: z.string().optional().describe('What it does, in a few words'),
    run_in_background: z.boolean().optional().describe('Return an ID at once and keep running'),
  },
  // The sandbox is the operator's, so this field changes nothing.
  ['dangerouslyDisableSandbox'],
);

const bash: Tool<z.output<typeof bashInput>> = {
  name: 'Bash',
  description:
    'Runs a bash command and returns stdout and stderr together. The working folder carries over between calls; ' +
    'variables do not. There is no stdin, terminal or editor. Processes left behind with & end when the shell ' +
    'exits: use run_in_background for servers and long jobs.',
  input: bashInput,
  parallel: false,
  replaySafe: true,
  access: async ({ command }, scope, services) => ({
    kind: 'shell',
    command,
    cwd: await workingFolder(services, scope),
  }),
  async run({ command, timeout, description, run_in_background: background = false }, call) {
    const { defaultMs, maxMs } = background ? BACKGROUND : FOREGROUND;
    const spec = { command, background, timeoutMs: Math.ceil(Math.min(timeout ?? defaultMs, maxMs)) };
    if (background) {
      const subject = oneLine(call.services.redact(description || command), 200);
      return withMaskNote(await runInBackground(spec, subject, call), command);
    }
    // By the time of a retry, the file may no longer be what the command showed.
    const file = call.resumedFrom ? undefined : await fileShownBy(command, call);
    const output = withMaskNote(await runInForeground(spec, call), command);
    return file && output.outcome === 'done' ? { ...output, file } : output;
  },
  stop: stopCommand,
};

const bashOutput: Tool<{ bash_id: string }> = {
  name: 'BashOutput',
  leavesFilesAlone: true,
  description: "Returns a background command's status and what it has printed since the last read.",
  input: z.object({ bash_id: z.string() }),
  parallel: false,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  run: ({ bash_id }, call) => readBackgroundCommand(bash_id, call),
};

const killShell: Tool<{ shell_id: string }> = {
  name: 'KillShell',
  description: 'Stops a background command and returns its unread output.',
  input: strictInput({ shell_id: z.string() }),
  parallel: false,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  run: ({ shell_id }, call) => killBackgroundCommand(shell_id, call),
};

export const bashTools: Tool[] = [bash, bashOutput, killShell];
