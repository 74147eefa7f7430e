/** Clearing away what commands leave on disk. */

import { unlinkSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Killed } from '../../contract/operations.js';
import type { BackgroundCommand } from '../../contract/waiting.js';
import { ifExists, namesIn, readSmallFile } from '../../host/atomic-file.js';
import { oneLine } from '../../policy/text.js';
import type { ToolScope, ToolServices } from '../tool.js';
import { endCommand } from './command.js';
import { commandFolder, type Installation, sessionFolder } from './folders.js';
import { has, isBackground, isOver, note, readJournal } from './journal.js';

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

/** Stops the sessions' background commands, or only the one named. `others` are left running. */
export async function stopBackgroundCommands(
  installation: Installation,
  sessions: string[],
  only?: string,
): Promise<Killed & { others: BackgroundCommand[] }> {
  const chosen: (BackgroundCommand & { folder: string })[] = [];
  const others: BackgroundCommand[] = [];
  for (const parent of sessions.map((session) => sessionFolder(installation, session))) {
    // A command's id is a plain word, so its folder has the same name.
    for (const id of await namesIn(parent)) {
      const folder = join(parent, id);
      const journal = await readJournal(folder);
      if (!journal || !isBackground(journal) || isOver(journal)) continue;
      const subject = oneLine((await readSmallFile(join(folder, 'command'))) ?? '', 50);
      if (only === undefined || id === only) chosen.push({ id, subject, folder });
      else others.push({ id, subject });
    }
  }
  const stopping = chosen.map(async ({ folder, ...command }) => ({
    ...command,
    stopped: has(await endCommand(folder, installation), 'stopped'),
  }));
  return { commands: await Promise.all(stopping), others };
}
