/** Clearing away what commands leave on disk. */
import { unlinkSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ifExists, namesIn } from '../../host/atomic-file.js';
import type { ToolScope, ToolServices } from '../tool.js';
import { endCommand } from './command.js';
import { commandFolder, type Installation, sessionFolder } from './folders.js';
import { isBackground, isOver, note, readJournal } from './journal.js';

/** Deletes a foreground command's text and output. The journal stays, so that a late attempt cannot start it again. */
export async function releaseCommand(services: ToolServices, scope: ToolScope, key: string): Promise<void> {
  const folder = commandFolder(services, scope.session, key);
  const journal = await readJournal(folder);
  if (!journal || isBackground(journal)) return;
  const [names] = await Promise.all([namesIn(folder), note(folder, 'released')]);
  const spent = names.filter((name) => /^(command|cwd|lease|shown|output\.\d+)$/.test(name));
  await Promise.all(spent.map((name) => ifExists(() => unlinkSync(join(folder, name)))));
}

/** Stops what still runs, then deletes all that the session's commands left. */
export async function removeSessionCommands(installation: Installation, session: string): Promise<void> {
  const parent = sessionFolder(installation, session);
  const names = await namesIn(parent);
  const running: string[] = [];
  for (const folder of names.map((name) => join(parent, name))) {
    const journal = await readJournal(folder);
    if (journal && !isOver(journal)) running.push(folder);
  }
  await Promise.all(running.map((folder) => endCommand(folder, installation)));
  await rm(parent, { recursive: true, force: true, maxRetries: 3 });
}
