/** Stopping background commands. It works from their journals on disk, so it needs no worker and no server. */
import { join } from 'node:path';
import { findSession } from '../../client/lookup.js';
import { namesIn, readSmallFile } from '../../host/atomic-file.js';
import { oneLine } from '../../policy/text.js';
import { endCommand } from '../../tools/bash/command.js';
import { type Installation, sessionFolder } from '../../tools/bash/folders.js';
import { has, isBackground, isOver, readJournal } from '../../tools/bash/journal.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { type Local, openLocal } from '../local.js';
import { readRun } from '../runner/run-record.js';
import { say } from '../terminal/print.js';

interface RunningCommand {
  id: string;
  folder: string;
  /** Its id and the start of its text. */
  label: string;
}

export async function kill(id: string, commandId: string | undefined, flags: ConfigFlags): Promise<void> {
  const local = await openLocal(flags);
  const { id: session } = await findSession(local.store, id);
  const installation = await installationOf(local, session);
  const subagents = (await local.store.listSessions()).filter(({ parent }) => parent === session);
  const running = await runningCommands(installation, [session, ...subagents.map((subagent) => subagent.id)]);
  const chosen = running.filter((command) => commandId === undefined || command.id === commandId);
  if (commandId !== undefined && chosen.length === 0) {
    const others = running.map(({ label }) => `\n  ${label}`).join('');
    throw new UsageError(
      `Session ${session} has no running command ${JSON.stringify(commandId)} on this machine.${others && ` These run:${others}`}`,
    );
  }
  if (chosen.length === 0) return say(`Session ${session} has no background command running on this machine.`);
  await Promise.all(
    chosen.map(async ({ folder, label }) => {
      const journal = await endCommand(folder, installation);
      say(`${has(journal, 'stopped') ? 'Stopped' : 'Already ended:'} ${label}`);
    }),
  );
}

/** With shared workspaces, journals lie under the worker's first root. For a session's own worker that is the run's. */
async function installationOf({ loaded: { home, config } }: Local, session: string): Promise<Installation> {
  const run = await readRun(home, session);
  return { home, config: run ? { ...config, worker: { ...config.worker, roots: [run.root] } } : config };
}

async function runningCommands(installation: Installation, sessions: string[]): Promise<RunningCommand[]> {
  const running: RunningCommand[] = [];
  for (const parent of sessions.map((session) => sessionFolder(installation, session))) {
    // A command's id is a plain word, so its folder has the same name.
    for (const id of await namesIn(parent)) {
      const folder = join(parent, id);
      const journal = await readJournal(folder);
      if (!journal || !isBackground(journal) || isOver(journal)) continue;
      const text = (await readSmallFile(join(folder, 'command'))) ?? '';
      running.push({ id, folder, label: `${id}  ${oneLine(text, 50)}` });
    }
  }
  return running;
}
