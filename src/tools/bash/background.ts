/** Reading, stopping and waiting for a command that runs in the background. Its id is the key of the call that began it. */
import { appendFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import { endOf, oneLine } from '../../policy/text.js';
import type { CallContext, ToolOutput, ToolScope, ToolServices } from '../tool.js';
import { endCommand } from './command.js';
import { commandFolder } from './folders.js';
import { isBackground, isOver, type Journal, readJournal } from './journal.js';
import { observe } from './observe.js';
import { endOffset, readPieces, wholeCharacters } from './output.js';
import { report, verdictOn } from './result.js';
import { shownOutput } from './shown-output.js';

/** Characters of output that the model is told unasked. They pass through history. */
const LAST_OUTPUT = 1500;

export async function readBackgroundCommand(id: string, call: CallContext): Promise<ToolOutput> {
  const folder = await findCommand(call.services, call, id);
  if (!folder) return { outcome: 'error', text: noSuchCommand(id) };
  const journal = await observe(folder, call.services.config, { signal: call.signal, untilRunning: true });
  return newOutput(id, folder, journal, call);
}

export async function killBackgroundCommand(id: string, call: CallContext): Promise<ToolOutput> {
  const folder = await findCommand(call.services, call, id);
  if (!folder) return { outcome: 'error', text: noSuchCommand(id) };
  return newOutput(id, folder, await endCommand(folder, call.services, call.signal), call);
}

/** Resolves when the command is over, however it ended. An abort rejects, and leaves the command running. */
export async function waitForBackgroundCommand(
  services: ToolServices,
  scope: ToolScope,
  id: string,
  signal: AbortSignal,
): Promise<{ summary: string }> {
  const folder = await findCommand(services, scope, id);
  if (!folder) return { summary: noSuchCommand(id) };
  return { summary: verdictOn(await observe(folder, services.config, { signal })).headline };
}

/** How the command ended, with the last of its output. Undefined if `atOnce` and it still runs. It marks nothing read. */
export async function endingOf(
  services: ToolServices,
  scope: Pick<ToolScope, 'session'>,
  { id, atOnce }: { id: string; atOnce?: boolean },
  signal: AbortSignal,
): Promise<string | undefined> {
  const folder = await findCommand(services, scope, id);
  if (!folder) return 'Its outcome is unknown, since it was not started here.';
  const journal = await observe(folder, services.config, { signal, untilRunning: atOnce });
  if (!isOver(journal)) return undefined;
  const output = services.redact(shownOutput(await readPieces(folder), 0, services).text).trimEnd();
  const rest = output.length > LAST_OUTPUT ? 'The end of its output, of which BashOutput has the rest' : 'Its output';
  return `${verdictOn(journal).headline}\n${output === '' ? 'It printed nothing.' : `${rest}:\n${endOf(output, LAST_OUTPUT)}\n`}`;
}

async function findCommand(
  services: ToolServices,
  { session }: Pick<ToolScope, 'session'>,
  id: string,
): Promise<string | undefined> {
  const folder = commandFolder(services, session, id);
  return isBackground((await readJournal(folder)) ?? {}) ? folder : undefined;
}

function noSuchCommand(id: string): string {
  return `This session has no background command with the ID "${oneLine(id, 200)}".`;
}

/** Each call notes how far it read. A retry starts where its first attempt did, so a crash loses no output. */
async function newOutput(
  id: string,
  folder: string,
  journal: Journal,
  { key, services }: CallContext,
): Promise<ToolOutput> {
  const log = join(folder, 'reads');
  const reads = [...((await ifExists(readFile(log, 'utf8'))) ?? '').matchAll(/^(\d+) (.*)\n/gm)];
  const from = reads.reduce((furthest, [, end, reader]) => Math.max(furthest, reader === key ? 0 : Number(end)), 0);
  const kept = await readPieces(folder, from);
  const pieces = isOver(journal) ? kept : wholeCharacters(kept);
  await appendFile(log, `${endOffset(pieces, from)} ${key}\n`, { mode: 0o600 });
  const { text, remarks } = shownOutput(pieces, from, services);
  return {
    text: report(verdictOn(journal).headline, text || '(no new output)', journal, remarks),
    inlineLimit: services.config.bash.maxOutputLength,
    effects: isOver(journal) ? [{ type: 'task_ended', id }] : undefined,
  };
}

/** Stops the command if it still runs. */
export async function stopBackgroundCommand(
  services: ToolServices,
  scope: Pick<ToolScope, 'session'>,
  id: string,
): Promise<void> {
  const folder = await findCommand(services, scope, id);
  if (folder) await endCommand(folder, services);
}
