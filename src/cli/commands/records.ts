/** The commands that read and tidy what is stored. */

import { once } from 'node:events';
import type { StepRange } from '../../contract/files.js';
import { LISTED_STATES, type ListedState, needsPerson } from '../../contract/names.js';
import type { Deleted } from '../../contract/operations.js';
import type { SessionSummary } from '../../contract/pages.js';
import { costText } from '../../policy/labels.js';
import { oneLine } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import { isRunning } from '../../system/processes.js';
import { EXIT, UsageError } from '../exit.js';
import {
  CONFIG,
  type ConfigFlags,
  count,
  type Definition,
  duration,
  flag,
  JSON_OUTPUT,
  someOf,
  stepNumber,
} from '../flags.js';
import { openService, storedSession, workerCommand } from '../local.js';
import { privateQueue, readRun, removeRun } from '../runner/run-record.js';
import { changesLine, drawPatch, statLines, undoneLines } from '../terminal/changes.js';
import { print, printJson, printTable, say, warn } from '../terminal/print.js';
import { plural, printable, quoted } from '../terminal/style.js';

const REMOVE_WORKSPACE = flag('--remove-workspace', 'also remove a workspace that Perdure made, with its files');

const SCREENFUL = 20;

interface ListFlags extends ConfigFlags {
  state?: ListedState[];
  needsPerson?: boolean;
  limit?: number;
  all?: boolean;
  json?: boolean;
}

export const list: Definition = {
  usage: 'list',
  summary: 'List sessions, newest first',
  examples: ['list --needs-person', 'list --state running,waiting --json'],
  flags: [
    CONFIG,
    flag('--state <states>', `only those in these states: ${LISTED_STATES.join(', ')}`).argParser(
      someOf(LISTED_STATES),
    ),
    flag('--needs-person', 'only those that wait for an approval, an answer or a worker'),
    flag('--limit <n>', 'only the newest n (default: 20 on a terminal, else all)').argParser(count),
    flag('--all', 'include subagents and, on a terminal, older sessions'),
    JSON_OUTPUT,
  ],
  async action(flags: ListFlags): Promise<void> {
    const sessions = await allSummaries(await openService(flags));
    const { shown, older } = select(sessions, flags, process.stdout.isTTY === true);
    if (flags.json) return printJson(shown);
    if (sessions.length === 0) return say('There are no sessions yet. Start one with: perdure run "…"');
    if (shown.length === 0) return say('No session matches.');
    printTable(['ID', 'STATE', 'STEPS', 'COST', 'UPDATED', 'TASK'], shown.map(rowOf));
    if (older > 0) say(`And ${plural(older, 'older session')}. To see all: perdure list --all`);
    const advice = shown.flatMap((session) => adviceFor(session) ?? []);
    if (advice.length > 0) say(`\n${advice.join('\n')}`);
  },
};

/** A terminal gets a screenful unless it asks for more. A session that needs a person is shown however old it is. */
export function select(
  sessions: SessionSummary[],
  flags: ListFlags,
  isTerminal: boolean,
): { shown: SessionSummary[]; older: number } {
  const matching = sessions
    .filter(({ parent }) => flags.all || !parent)
    .filter(({ state }) => !flags.state || flags.state.includes(state))
    .filter((session) => !flags.needsPerson || needsPerson(session));
  const shown =
    flags.limit === undefined && isTerminal && !flags.all && !flags.json
      ? matching.filter((session, index) => index < SCREENFUL || needsPerson(session))
      : matching.slice(0, flags.limit);
  return { shown, older: matching.length - shown.length };
}

function rowOf({ id, state, totals, updatedAt, title }: SessionSummary): string[] {
  return [id, state, `${totals.steps}`, costText(totals), ago(updatedAt), oneLine(title, 60)];
}

function ago(time: number): string {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return 'just now';
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export const show: Definition = {
  usage: 'show [id]',
  summary: 'Print a transcript, with recoveries and cost',
  examples: ['show', 'show nightly'],
  flags: [CONFIG, JSON_OUTPUT],
  async action(id: string | undefined, flags: ConfigFlags & { json?: boolean }): Promise<void> {
    const { printTranscript } = await import('../terminal/transcript.js');
    const service = await openService(flags);
    const record = await storedSession(service, id);
    const [summary, entries] = await Promise.all([summaryOf(service, record.id), service.transcript(record.id)]);
    if (flags.json) {
      const recoveries = entries.flatMap((entry) => (entry.kind === 'turn_end' ? entry.end.recoveries : []));
      return printJson({ ...summary, recoveries, entries });
    }
    printTranscript({ ...record, state: summary.state }, entries);
    const advice = adviceFor(summary);
    if (advice) say(advice);
  },
};

async function allSummaries(service: Service): Promise<SessionSummary[]> {
  const live = await isTemporalUp(service);
  const summaries = await service.list({ live });
  return live ? summaries : Promise.all(summaries.map((summary) => withoutTemporal(service, summary)));
}

async function summaryOf(service: Service, id: string): Promise<SessionSummary> {
  const live = await isTemporalUp(service);
  const summary = await service.summary(id, { live });
  return live ? summary : withoutTemporal(service, summary);
}

/** What a person must do before the session can go on, if anything. Nothing can be answered without a worker. */
function adviceFor({ id, parent, state, unservedQueue }: SessionSummary): string | undefined {
  const root = parent ?? id;
  if (unservedQueue) return `${id} needs a worker: ${workerCommand(unservedQueue, root)}`;
  if (state === 'no_worker') return `${id} needs a worker: perdure worker`;
  if (state === 'awaiting_approval') return `${id} needs an approval. To see it: perdure watch ${quoted(root)}`;
  if (state === 'awaiting_answer') return `${id} asks a question: perdure answer ${quoted(root)}`;
  if (state === 'awaiting_host')
    return `${id} needs a worker on the host that has its workspace. If that is gone: perdure move ${quoted(root)}`;
  return undefined;
}

async function isTemporalUp(service: Service): Promise<boolean> {
  const { credentialProblem, temporalSettings } = await import('../../config/temporal.js');
  const { runningServer } = await import('../../worker/temporal-server/server.js');
  const { address } = await temporalSettings(process.env);
  if (!address && !(await runningServer(service.loaded.home))) return false;
  try {
    await service.connect();
    return true;
  } catch (error) {
    warn(credentialProblem(error) ?? 'Temporal does not answer, so states may be out of date.');
    return false;
  }
}

/** With no server to poll, only a live process of the session's own counts as a worker. */
async function withoutTemporal({ loaded }: Service, summary: SessionSummary): Promise<SessionSummary> {
  if (summary.state !== 'running') return summary;
  const root = summary.parent ?? summary.id;
  const worker = (await readRun(loaded.home, root))?.worker;
  if (worker && isRunning(worker)) return summary;
  return { ...summary, state: 'no_worker', unservedQueue: worker && privateQueue(root) };
}

const data: Definition = {
  usage: 'data <id> <data_ref>',
  summary: 'Print a stored result whole',
  examples: ['data nightly data_5f0c… > rows.csv'],
  flags: [CONFIG],
  /** A file or a pipe gets the exact bytes. */
  async action(id: string, ref: string, flags: ConfigFlags): Promise<void> {
    const service = await openService(flags);
    const session = await service.find(id);
    const decoder = new TextDecoder();
    for await (const chunk of await service.data(session.id, ref)) {
      const content = process.stdout.isTTY ? printable(decoder.decode(chunk, { stream: true })) : chunk;
      if (!process.stdout.write(content)) await once(process.stdout, 'drain');
    }
  },
};

const diff: Definition = {
  usage: 'diff [id]',
  summary: 'Print what a session changed in its files, as a patch',
  examples: ['diff --stat', 'diff nightly --from 4 --to 9 > steps.patch'],
  flags: [
    CONFIG,
    flag('--stat', 'list the files, with counts of lines'),
    flag('--from <step>', 'the first step to include').argParser(stepNumber),
    flag('--to <step>', 'the last step to include').argParser(stepNumber),
  ],
  /** A file or a pipe gets the patch's exact bytes. */
  async action(id: string | undefined, flags: ConfigFlags & StepRange & { stat?: boolean }): Promise<void> {
    const { readablePatch } = await import('../../view/change.js');
    const { from, to } = flags;
    if (from !== undefined && to !== undefined && from > to)
      throw new UsageError(`--from ${from} is after --to ${to}.`);
    const service = await openService(flags);
    const session = await storedSession(service, id);
    const { patch, files, warnings, ...lines } = await service.diff(session.id, { from, to });

    if (files.length === 0) say('No changes to show.');
    else if (flags.stat) print([...statLines(files), changesLine({ ...lines, count: files.length })].join('\n'));
    else process.stdout.write(process.stdout.isTTY ? drawPatch(readablePatch(patch)) : patch);
    for (const warning of warnings) warn(warning);
  },
};

const undo: Definition = {
  usage: 'undo [id]',
  summary: "Take back the last turn's changes to files",
  examples: ['undo', 'undo nightly --to 0'],
  flags: [
    CONFIG,
    flag('--to <step>', 'take back all after this step; 0 is everything').argParser(stepNumber),
    flag('--force', 'also restore files that somebody else has changed'),
    flag('--dry-run', 'only say what would change'),
  ],
  async action(
    session: string | undefined,
    flags: ConfigFlags & { to?: number; force?: boolean; dryRun?: boolean },
  ): Promise<number> {
    const { to, force, dryRun } = flags;
    const service = await openService(flags);
    const { id } = await storedSession(service, session);
    const undone = await service.undo(id, { to, force, dryRun });
    const again = `perdure undo ${quoted(id)}`;
    const forced = `${again}${to === undefined ? '' : ` --to ${to}`} --force`;
    const { files, remarks } = undoneLines(undone, { again, force: forced }, dryRun);
    for (const line of files) print(line);
    for (const warning of undone.warnings ?? []) warn(warning);
    say(remarks.join('\n'));
    return undone.skipped.length > 0 ? EXIT.failed : EXIT.ok;
  },
};

interface ForkFlags extends ConfigFlags {
  step?: number;
  session?: string;
  files?: boolean;
}

const fork: Definition = {
  usage: 'fork <id>',
  summary: 'Start a new session from an earlier step',
  examples: ['fork nightly --step 12 --files'],
  flags: [
    CONFIG,
    flag('--step <n>', 'the last step to keep (default: the latest)').argParser(count),
    flag('--session <id>', 'name the new session'),
    flag('--files', 'give it a copy of the workspace as it was at that step'),
  ],
  async action(source: string, flags: ForkFlags): Promise<void> {
    const { step, files, session: sessionId } = flags;
    const service = await openService(flags);
    const id = await service.fork((await service.find(source)).id, { step, files, sessionId });
    print(id);
    const workspace = (await service.record(id))?.workspace;
    if (!files) say('Forked. Files are not rolled back; --files gives a fork its own.');
    else say(workspace ? `Forked. Its files are in ${workspace}` : 'Forked. Its files are copied when it first runs.');
    say(`To go on: perdure run --session ${quoted(id)} "…"`);
  },
};

type RemovalFlags = ConfigFlags & { removeWorkspace?: boolean; dryRun?: boolean };

const remove: Definition = {
  usage: 'delete <id>',
  summary: 'Delete a session and its subagents',
  examples: ['delete nightly'],
  flags: [CONFIG, flag('--force', 'end it first, if it is running'), REMOVE_WORKSPACE],
  async action(id: string, flags: RemovalFlags & { force?: boolean }): Promise<void> {
    const { SessionRunningError } = await import('../../service/errors.js');
    const service = await openService(flags);
    const { removed, workspaces } = await service.delete(id, flags).catch((error: unknown) => {
      if (!(error instanceof SessionRunningError)) throw error;
      const { session } = error;
      throw new UsageError(
        `Session ${session} is running. Use \`perdure interrupt ${quoted(session)}\` first, or add --force.`,
      );
    });
    for (const member of removed) await removeRun(service.loaded.home, member);
    say(`Deleted ${id}${removed.length > 1 ? ` and ${plural(removed.length - 1, 'subagent')}` : ''}.`);
    for (const workspace of workspaces) say(fateOf(workspace));
    if (workspaces.length === 0 && flags.removeWorkspace)
      say('Its workspace stays, since Perdure did not make it for this session.');
  },
};

const pruneOld: Definition = {
  usage: 'prune',
  summary: 'Delete old sessions',
  examples: ['prune --older-than 90d --dry-run'],
  flags: [
    CONFIG,
    flag('--older-than <time>', 'since the last update').argParser(duration).default(duration('30d'), '30d'),
    flag('--dry-run', 'only say what would go'),
    REMOVE_WORKSPACE,
  ],
  async action(flags: RemovalFlags & { olderThan: number }): Promise<void> {
    const service = await openService(flags);
    const { olderThan: olderThanMs, dryRun, removeWorkspace } = flags;
    const { removed, spared, droppedFeeds, workspaces } = await service.prune({ olderThanMs, dryRun, removeWorkspace });
    for (const id of removed) {
      if (!dryRun) await removeRun(service.loaded.home, id);
      print(id);
    }
    for (const kept of spared)
      say(`Kept ${kept.id}: ${kept.reason === 'running' ? 'it is running' : `${kept.neededBy} needs it`}.`);
    say(
      `${dryRun ? 'Would remove' : 'Removed'} ${plural(removed.length, 'session')} and ${plural(droppedFeeds.length, 'spent feed')}.`,
    );
    for (const workspace of workspaces) say(fateOf(workspace, dryRun));
  },
};

function fateOf({ session, path, fate, usedBy }: Deleted['workspaces'][number], dryRun = false): string {
  const said = {
    elsewhere: 'is not on this machine. It stays on its host, if it is still there.',
    kept: usedBy ? `stays, since ${usedBy} works in it.` : 'stays. --remove-workspace removes such folders too.',
    removed: dryRun ? 'would be removed, unless another session works in it.' : 'is removed.',
  };
  return `The workspace of ${session}, ${path}, ${said[fate]}`;
}

export const RECORDS: Definition[] = [list, show, data, diff, undo, fork, remove, pruneOld];
