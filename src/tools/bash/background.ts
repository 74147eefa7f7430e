/** Reading, stopping and waiting for a command that runs in the background. Its id is the key of the call that began it. */
import { appendFile, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import { oneLine } from '../../policy/text.js';
import type { CallContext, ToolOutput, ToolScope, ToolServices } from '../tool.js';
import { endCommand } from './command.js';
import { commandFolder } from './folders.js';
import { isBackground, isOver, type Journal, readJournal } from './journal.js';
import { observe } from './observe.js';
import { endOffset, readPieces, wholeCharacters } from './output.js';
import { report, verdictOn } from './result.js';
import { shownOutput } from './shown-output.js';

export async function readBackgroundCommand(id: string, call: CallContext): Promise<ToolOutput> {
  const folder = await findCommand(call.services, call, id);
  if (!folder) return { outcome: 'error', text: noSuchCommand(id) };
  const journal = await observe(folder, call.services.config, { signal: call.signal, untilRunning: true });
  return newOutput(folder, journal, call);
}

export async function killBackgroundCommand(id: string, call: CallContext): Promise<ToolOutput> {
  const folder = await findCommand(call.services, call, id);
  if (!folder) return { outcome: 'error', text: noSuchCommand(id) };
  return newOutput(folder, await endCommand(folder, call.services, call.signal), call);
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

async function findCommand(services: ToolServices, { session }: ToolScope, id: string): Promise<string | undefined> {
  const folder = commandFolder(services, session, id);
  return isBackground((await readJournal(folder)) ?? {}) ? folder : undefined;
}

function noSuchCommand(id: string): string {
  return `This session has no background command with the ID "${oneLine(id, 200)}".`;
}

/** Each call notes how far it read. A retry starts where its first attempt did, so a crash loses no output. */
async function newOutput(folder: string, journal: Journal, { key, services }: CallContext): Promise<ToolOutput> {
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
  };
}
