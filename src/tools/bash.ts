/** `Bash`, `BashOutput` and `KillShell`, with Claude Code's names and fields. The workspace runs the commands. */

import { resolve } from 'node:path';
import { z } from 'zod';
import type { FileVersion } from '../contract/transcript.js';
import { filesReadBy, parseShell, programOf, type Shell, type ShellPart } from '../permissions/shell.js';
import { endOf, oneLine, startOf } from '../policy/text.js';
import { MASK } from '../secrets/index.js';
import { expandLeadingHome } from '../system/paths.js';
import { asTerminalShows } from '../text/terminal.js';
import type { CommandReport, OpenedText } from '../workspace/index.js';
import { strictInput, withMaskNote } from './input.js';
import type { CallContext, Tool, ToolOutput, ToolServices } from './tool.js';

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

const REDRAWN = "Redrawn lines show their last state. To see all, pipe through tr '\\r' '\\n'.";
/** Characters of output in a hook's `tool_response`: Claude Code's default for reading a command's output back. */
const RESPONSE_LENGTH = 30_000;
/** Characters beyond a cut that are searched for a secret which straddles it. */
const REDACTION_MARGIN = 8192;
/** Characters of output that the model is told unasked. They pass through history. */
const LAST_OUTPUT = 1500;

/** The result of a command that ran in the foreground, or failed to start in the background. */
function resultOf(report: CommandReport, services: ToolServices): ToolOutput {
  const { outcome, headline, interrupted } = report;
  const { text: output, remarks } = shownOutput(report, services);
  return {
    outcome,
    text: lines([outcome === 'done' ? '' : headline, output, ...remarks]) || '(no output)',
    inlineLimit: services.config.bash.maxOutputLength,
    response: { stdout: excerpt(output, services), stderr: '', interrupted, isImage: false },
  };
}

function newOutputOf(id: string, report: CommandReport, services: ToolServices): ToolOutput {
  const { text, remarks } = shownOutput(report, services);
  return {
    text: lines([report.headline, text || '(no new output)', ...remarks]),
    inlineLimit: services.config.bash.maxOutputLength,
    effects: report.isOver ? [{ type: 'task_ended', id }] : undefined,
  };
}

/** How a background command ended, with the last of its output. */
export function endingOf(report: CommandReport, services: ToolServices): string {
  const output = services.redact(shownOutput(report, services).text).trimEnd();
  const rest = output.length > LAST_OUTPUT ? 'The end of its output, of which BashOutput has the rest' : 'Its output';
  return `${report.headline}\n${output === '' ? 'It printed nothing.' : `${rest}:\n${endOf(output, LAST_OUTPUT)}\n`}`;
}

/** The output as a terminal would leave it. */
export function shownOutput(
  { output, remarks }: CommandReport,
  { redact }: ToolServices,
): { text: string; remarks: string[] } {
  // Masking comes first: a secret that was partly written over would no longer be recognised.
  const parts = output.map(({ text, forTerminal }) =>
    forTerminal ? asTerminalShows(redact(text)) : { text, redrawn: false },
  );
  return {
    text: parts.reduce((all, { text }) => all + text, ''),
    remarks: [...(parts.some(({ redrawn }) => redrawn) ? [REDRAWN] : []), ...remarks].map((remark) => `[${remark}]`),
  };
}

/** Concatenation, unlike join, does not copy a large output. */
function lines(parts: string[]): string {
  return parts.reduce((text, part) => (text && part ? `${text}\n${part}` : text || part));
}

function excerpt(output: string, { redact }: ToolServices): string {
  if (output.length <= RESPONSE_LENGTH) return output;
  const half = RESPONSE_LENGTH / 2;
  const head = startOf(redact(startOf(output, half + REDACTION_MARGIN)), half);
  const tail = endOf(redact(endOf(output, half + REDACTION_MARGIN)), half);
  return `${head}\n…\n${tail}`;
}

const SHOWS_A_FILE = /^(cat|head|tail|nl|tac)$/;
/** Bounds the files that are looked for. */
const MOST_FOLDERS = 16;

/**
 * Gives commands the guards of the file tools, as far as a command line shows which files it touches. What a script
 * does with a file cannot be seen.
 * Throws if the command holds the mask and would overwrite a file that holds a secret.
 */
async function requireSecretsSpared(command: string, call: CallContext): Promise<void> {
  if (!command.includes(MASK) || (call.resumedFrom && (await call.workspace.hasCommand({ key: call.key })))) return;
  const shell = parseShell(command);
  const targets = [
    ...shell.redirects.flatMap(({ target, writes, appends }) => (writes && !appends ? [target.value] : [])),
    ...[...shell.parts, ...shell.inner].flatMap(filesOverwrittenBy),
  ];
  for (const path of await placesOf(targets, shell, call)) {
    const text = (await opened(path, call))?.decoded?.text ?? '';
    if (call.services.redact(text) === text) continue;
    throw new Error(
      `${path} holds a secret that you see as ${MASK}. This command could put that word in its place, so it was ` +
        'not run. Use Edit on the text around the secret.',
    );
  }
}

/** The file that a command such as `cat notes.txt` is about to show, if it only looks and shows just one. */
async function fileShownBy(command: string, call: CallContext): Promise<FileVersion | undefined> {
  const shell = parseShell(command);
  if (shell.redirects.some(({ writes }) => writes) || !shell.parts.every(filesReadBy)) return undefined;
  const names = shell.parts.flatMap((part) => (SHOWS_A_FILE.test(programOf(part)) && filesReadBy(part)) || []);
  let shown: FileVersion | undefined;
  for (const path of await placesOf(names, shell, call)) {
    const file = await opened(path, call);
    if (file && shown) return undefined;
    shown ??= file?.version;
  }
  return shown;
}

function filesOverwrittenBy(part: ShellPart): string[] {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  const has = (option: RegExp): boolean => args.some((arg) => option.test(arg));
  if (/^(tee|sponge)$/.test(program)) return has(/^(-a|--append)$/) ? [] : args;
  if (/^(sed|perl)$/.test(program)) return has(/^(-[a-zA-Z]*i|--in-place)/) ? args : [];
  if (/^(mv|cp|install)$/.test(program)) return args.slice(-1);
  return program === 'dd' ? args.flatMap((arg) => /^of=(.+)/.exec(arg)?.[1] ?? []) : [];
}

/** The files that exist under each name: from the working folder, and from each folder that a `cd` in the command leads to. */
async function placesOf(names: string[], { parts, inner }: Shell, call: CallContext): Promise<string[]> {
  if (names.length === 0) return [];
  let folder = await call.workspace.workingFolder();
  const folders = [folder];
  for (const { words } of [...parts, ...inner].filter((part) => programOf(part) === 'cd').slice(0, MOST_FOLDERS)) {
    folder = resolve(folder, expandLeadingHome(words.slice(1).at(-1)?.value ?? '~'));
    folders.push(folder);
  }
  const paths = [...new Set(folders.flatMap((from) => names.map((name) => resolve(from, expandLeadingHome(name)))))];
  const found = await call.workspace.locate({ paths });
  return paths.filter((_, index) => found[index]?.exists);
}

/** Undefined for whatever a file tool could not read either. A name may well be an option or a pattern. */
function opened(path: string, { workspace, rules }: CallContext): Promise<OpenedText | undefined> {
  return workspace.openText({ path, rules }).catch(() => undefined);
}
