/** `Bash`, `BashOutput` and `KillShell`, with Claude Code's names and fields. The workspace runs the commands. */
import { z } from 'zod';
import { oneLine } from '../../policy/text.js';
import { withMaskNote } from '../schema/mask-note.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { CallContext, Tool, ToolOutput } from '../tool.js';
import { fileShownBy, requireSecretsSpared } from './named-files.js';
import { newOutputOf, resultOf } from './result.js';

/** Claude Code's limits. */
const FOREGROUND = { defaultMs: 120_000, maxMs: 600_000 };
/** Long enough for a server or a slow build, and still an end to one that is forgotten. */
const BACKGROUND = { defaultMs: 2 * 3_600_000, maxMs: 24 * 3_600_000 };

const SLEEPS = /(^|[\s;&|(])sleep\s+[\d$"]/;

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
  showsFiles: true,
  waits: ({ command }, outcome) => outcome !== 'denied' && SLEEPS.test(String(command)),
  access: async ({ command }, { workspace }) => ({ kind: 'shell', command, cwd: await workspace.workingFolder() }),
  async run({ command, timeout, description, run_in_background: background = false }, call) {
    const { workspace, services, key, resumedFrom } = call;
    const { defaultMs, maxMs } = background ? BACKGROUND : FOREGROUND;
    const timeoutMs = Math.ceil(Math.min(timeout ?? defaultMs, maxMs));
    await requireSecretsSpared(command, call);
    // By the time of a retry, the file may no longer be what the command showed.
    const file = background || resumedFrom ? undefined : await fileShownBy(command, call);
    const report = await workspace.runCommand({ key, resumedFrom, command, background, timeoutMs }, call);
    const subject = oneLine(services.redact(description || command), 200);
    const output = withMaskNote(report ? resultOf(report, services) : startedInBackground(key, subject), command);
    return file && output.outcome === 'done' ? { ...output, file } : output;
  },
  async stop({ workspace, services, key, resumedFrom }) {
    const report = await workspace.withdrawCommand({ key, resumedFrom });
    return report && resultOf(report, services);
  },
};

const bashOutput: Tool<{ bash_id: string }> = {
  name: 'BashOutput',
  comesWith: 'Bash',
  leavesFilesAlone: true,
  description: "Returns a background command's status and what it has printed since the last read.",
  input: z.object({ bash_id: z.string() }),
  parallel: false,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  run: ({ bash_id }, call) => readNewOutput(bash_id, call),
};

const killShell: Tool<{ shell_id: string }> = {
  name: 'KillShell',
  comesWith: 'Bash',
  description: 'Stops a background command and returns its unread output.',
  input: strictInput({ shell_id: z.string() }),
  parallel: false,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ shell_id: id }, call) {
    await call.workspace.stopBackground({ id }, call);
    return readNewOutput(id, call);
  },
};

export const bashTools: Tool[] = [bash, bashOutput, killShell];

function startedInBackground(id: string, subject: string): ToolOutput {
  return {
    text: `Running in the background with ID: ${id}\nRead its output with BashOutput, or stop it with KillShell.`,
    response: { stdout: '', stderr: '', interrupted: false, isImage: false, backgroundTaskId: id },
    effects: [{ type: 'task_started', id, subject }],
  };
}

async function readNewOutput(id: string, call: CallContext): Promise<ToolOutput> {
  const report = await call.workspace.readBackground({ id, reader: call.key }, call);
  if (report) return newOutputOf(id, report, call.services);
  return { outcome: 'error', text: `This session has no background command with the ID "${oneLine(id, 200)}".` };
}
