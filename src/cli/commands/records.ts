/** Commands that need only the store, and so work with no worker and no server. */
import { once } from 'node:events';
import { listSessions } from '../../client/listing.js';
import { checkSessionId, newSessionId } from '../../client/outgoing.js';
import { dataOf, forkSession, recordOf, transcriptOf } from '../../client/transcripts.js';
import { oneLine } from '../../policy/text.js';
import { runningServer } from '../../worker/temporal-server/server.js';
import type { ConfigFlags } from '../flags.js';
import { openLocal } from '../local.js';
import { withTemporal } from '../service.js';
import { print, printJson, printTable, say, warn } from '../terminal/print.js';
import { dollars, printable, quoted } from '../terminal/style.js';
import { printTranscript } from '../terminal/transcript.js';

export async function list(flags: ConfigFlags & { all?: boolean; json?: boolean }): Promise<void> {
  const local = await openLocal(flags);
  const isUp = process.env.TEMPORAL_ADDRESS || (await runningServer(local.loaded.home));
  const service = isUp
    ? await withTemporal(local).catch(() => warn('Temporal does not answer, so states may be out of date.'))
    : undefined;
  const sessions = (await listSessions(local.store, service?.client.temporal)).filter(
    ({ parent }) => flags.all || !parent,
  );
  if (flags.json) return printJson(sessions);
  if (sessions.length === 0) return say('There are no sessions yet. Start one with: perdure run "…"');
  printTable(
    ['ID', 'STATE', 'STEPS', 'COST', 'UPDATED', 'TASK'],
    sessions.map(({ id, state, totals, updatedAt, title }) => [
      id,
      state,
      `${totals.steps}`,
      dollars(totals.costUsd),
      ago(updatedAt),
      oneLine(title, 60),
    ]),
  );
}

export async function show(id: string, flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const { store } = await openLocal(flags);
  const record = await recordOf(store, id);
  const entries = await transcriptOf(store, record);
  if (!flags.json) return printTranscript(record, entries);
  const { state, title, workspace, model, turns, totals, parent, forkedFrom, createdAt, updatedAt } = record;
  const recoveries = entries.flatMap((entry) => (entry.kind === 'turn_end' ? entry.end.recoveries : []));
  printJson({
    id,
    state,
    title,
    workspace,
    model,
    turns,
    totals,
    recoveries,
    parent,
    forkedFrom,
    createdAt,
    updatedAt,
    entries,
  });
}

/** A file or a pipe gets the exact bytes. */
export async function data(id: string, ref: string, flags: ConfigFlags): Promise<void> {
  const { store } = await openLocal(flags);
  const decoder = new TextDecoder();
  for await (const chunk of await dataOf(store, id, ref)) {
    const content = process.stdout.isTTY ? printable(decoder.decode(chunk, { stream: true })) : chunk;
    if (!process.stdout.write(content)) await once(process.stdout, 'drain');
  }
}

export async function fork(source: string, flags: ConfigFlags & { step?: number; session?: string }): Promise<void> {
  const id = checkSessionId(flags.session ?? newSessionId());
  await forkSession((await openLocal(flags)).store, source, id, flags.step);
  print(id);
  say(`Forked. Files are not rolled back. To go on: perdure run --session ${quoted(id)} "…"`);
}

function ago(time: number): string {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}
