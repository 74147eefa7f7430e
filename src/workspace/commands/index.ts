/**
 * A command's life: started once under the key of its call, followed by any attempt, and stopped from anywhere. It runs
 * apart from the worker, and so outlives it. `supervisor.ts` says why a crash cannot run it twice.
 */
import { unlinkSync } from 'node:fs';
import { appendFile, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists, namesIn, readSmallFile } from '../../system/atomic-file.js';
import { type Boot, isThisBoot } from '../../system/processes.js';
import type { Observer, Site } from '../site.js';
import {
  commandFolder,
  has,
  isBackground,
  isOver,
  type Journal,
  note,
  preventStart,
  readJournal,
  sessionFolder,
  workingFolder,
} from './journal.js';
import { type CommandSpec, launch } from './launch.js';
import { observe, requestStop } from './observe.js';
import { endOffset, LiveOutput, readPieces, wholeCharacters } from './output.js';
import { type CommandReport, reportOn } from './report.js';

/** Somebody is usually waiting for a command to stop. */
const STOP_POLL_MS = 20;

export interface CommandKey {
  key: string;
  /** Set where an earlier attempt claimed the call, and so may have begun it. */
  resumedFrom?: Boot;
}

export const operations = {
  workingFolder,
  hasCommand,
  runCommand,
  withdrawCommand,
  releaseCommand,
  readBackground,
  awaitBackground,
  stopBackground,
  listBackground,
  removeCommands,
};

/** Whether it is settled that the command began, or that it never will. */
async function hasCommand(site: Site, { key }: CommandKey): Promise<boolean> {
  return (await readJournal(commandFolder(site, site.session, key))) !== undefined;
}

/** Starts the command or attaches to it, and waits for its end. Undefined as soon as one in the background runs. */
async function runCommand(
  site: Site,
  request: CommandSpec & CommandKey,
  { signal, onOutput }: Observer,
): Promise<CommandReport | undefined> {
  const folder = commandFolder(site, site.session, request.key);
  const live = request.background
    ? undefined
    : await LiveOutput.open(folder, request.resumedFrom !== undefined, onOutput);
  const finished = await startOnce(site, folder, request, signal);
  const journal = await observe(folder, site.config, {
    signal,
    finished,
    untilRunning: request.background,
    onPoll: async () => live?.showNew(),
  });
  if (request.background && !has(journal, 'withdrawn', 'lost', 'stopped')) return undefined;
  const [report] = await Promise.all([wholeReport(folder, journal), live?.showRest()]);
  return report;
}

/** Stops the command, or keeps it from ever beginning. Undefined if its result is recorded already. */
async function withdrawCommand(site: Site, attempt: CommandKey): Promise<CommandReport | undefined> {
  const folder = commandFolder(site, site.session, attempt.key);
  await preventStart(folder, wouldHaveJournal(site, attempt) ? 'withdrawn' : 'lost');
  const journal = await endCommand(site, folder);
  return has(journal, 'released') ? undefined : wholeReport(folder, journal);
}

/** Deletes a foreground command's text and output. The journal stays, so that a late attempt cannot start it again. */
async function releaseCommand(site: Site, { key }: CommandKey): Promise<void> {
  const folder = commandFolder(site, site.session, key);
  const journal = await readJournal(folder);
  if (!journal || isBackground(journal)) return;
  const [names] = await Promise.all([namesIn(folder), note(folder, 'released')]);
  const spent = names.filter((name) => /^(command|cwd|lease|shown|output\.\d+)$/.test(name));
  await Promise.all(spent.map((name) => ifExists(() => unlinkSync(join(folder, name)))));
}

/**
 * The output of a background command that nobody has read yet. Each reader notes how far it read, and starts again where
 * it first did, so a crash loses no output. Here and below, undefined means that there is no such command.
 */
async function readBackground(
  site: Site,
  { id, reader }: { id: string; reader: string },
  { signal }: Observer,
): Promise<CommandReport | undefined> {
  const folder = await backgroundFolder(site, id);
  if (!folder) return undefined;
  const journal = await observe(folder, site.config, { signal, untilRunning: true });
  const log = join(folder, 'reads');
  const reads = [...((await ifExists(readFile(log, 'utf8'))) ?? '').matchAll(/^(\d+) (.*)\n/gm)];
  const from = reads.reduce((furthest, [, end, who]) => Math.max(furthest, who === reader ? 0 : Number(end)), 0);
  const kept = await readPieces(folder, from);
  const pieces = isOver(journal) ? kept : wholeCharacters(kept);
  await appendFile(log, `${endOffset(pieces, from)} ${reader}\n`, { mode: 0o600 });
  return reportOn(journal, pieces, from);
}

/** Waits until the command is over, or with `atOnce` only looks. It marks nothing as read. */
async function awaitBackground(
  site: Site,
  { id, atOnce }: { id: string; atOnce?: boolean },
  { signal }: Observer,
): Promise<CommandReport | undefined> {
  const folder = await backgroundFolder(site, id);
  if (!folder) return undefined;
  const journal = await observe(folder, site.config, { signal, untilRunning: atOnce });
  return reportOn(journal, isOver(journal) ? await readPieces(folder) : []);
}

/** False unless it was stopped before it could end by itself. */
async function stopBackground(site: Site, { id }: { id: string }, { signal }: Observer = {}): Promise<boolean> {
  const folder = await backgroundFolder(site, id);
  return folder !== undefined && has(await endCommand(site, folder, signal), 'stopped');
}

/** Those that still run. */
async function listBackground(site: Site): Promise<{ id: string; command: string }[]> {
  const running = (await unfinishedCommands(site)).filter(({ journal }) => isBackground(journal));
  return Promise.all(
    running.map(async ({ id, folder }) => ({ id, command: (await readSmallFile(join(folder, 'command'))) ?? '' })),
  );
}

/** Stops what still runs, then deletes all that the session's commands left. */
async function removeCommands(site: Site): Promise<void> {
  await Promise.all((await unfinishedCommands(site)).map(({ folder }) => endCommand(site, folder)));
  await rm(sessionFolder(site, site.session), { recursive: true, force: true, maxRetries: 3 });
}

async function unfinishedCommands(site: Site): Promise<{ id: string; folder: string; journal: Journal }[]> {
  const parent = sessionFolder(site, site.session);
  const found = [];
  // A command's id is a plain word, so its folder has the same name.
  for (const id of await namesIn(parent)) {
    const folder = join(parent, id);
    const journal = await readJournal(folder);
    if (journal && !isOver(journal)) found.push({ id, folder, journal });
  }
  return found;
}

/** The id of a background command is the key of the call that began it. */
async function backgroundFolder(site: Site, id: string): Promise<string | undefined> {
  const folder = commandFolder(site, site.session, id);
  return isBackground((await readJournal(folder)) ?? {}) ? folder : undefined;
}

async function wholeReport(folder: string, journal: Journal): Promise<CommandReport> {
  const pieces = await readPieces(folder);
  // An attempt that wakes late must not pass off the deleted output as empty.
  return has((await readJournal(folder)) ?? {}, 'released')
    ? reportOn({ released: '' }, [])
    : reportOn(journal, pieces);
}

async function endCommand({ config }: Site, folder: string, signal?: AbortSignal): Promise<Journal> {
  const journal = await readJournal(folder);
  if (journal && isOver(journal)) return journal;
  await requestStop(folder);
  return observe(folder, config, { signal, pollMs: STOP_POLL_MS });
}

/** Attempts may race past the check here. Their supervisors then settle which one runs the command. */
async function startOnce(
  site: Site,
  folder: string,
  request: CommandSpec & CommandKey,
  signal?: AbortSignal,
): Promise<AbortSignal | undefined> {
  signal?.throwIfAborted();
  if (await readJournal(folder)) return undefined;
  if (wouldHaveJournal(site, request)) return launch(site, folder, request, signal);
  await preventStart(folder, 'lost');
  return undefined;
}

/** Whether a missing journal proves that the command never began. Only on a shared volume is it synced to disk. */
function wouldHaveJournal({ config }: Site, { resumedFrom }: CommandKey): boolean {
  return !resumedFrom || isThisBoot(resumedFrom) || config.worker.sharedWorkspaces;
}
