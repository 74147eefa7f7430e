import type { ListedState } from '../../contract/listed-states.js';
import { needsPerson } from '../../contract/listed-states.js';
import type { SessionSummary } from '../../contract/pages.js';
import { costText } from '../../policy/spend.js';
import { oneLine } from '../../policy/text.js';
import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { printJson, printTable, say } from '../terminal/print.js';
import { plural } from '../terminal/style.js';
import { adviceFor, allSummaries } from './shared/states.js';

const SCREENFUL = 20;

interface ListFlags extends ConfigFlags {
  state?: ListedState[];
  needsPerson?: boolean;
  limit?: number;
  all?: boolean;
  json?: boolean;
}

export async function list(flags: ListFlags): Promise<void> {
  const sessions = await allSummaries(await openService(flags));
  const { shown, older } = select(sessions, flags, process.stdout.isTTY === true);
  if (flags.json) return printJson(shown);
  if (sessions.length === 0) return say('There are no sessions yet. Start one with: perdure run "…"');
  if (shown.length === 0) return say('No session matches.');
  printTable(['ID', 'STATE', 'STEPS', 'COST', 'UPDATED', 'TASK'], shown.map(rowOf));
  if (older > 0) say(`And ${plural(older, 'older session')}. To see all: perdure list --all`);
  const advice = shown.flatMap((session) => adviceFor(session) ?? []);
  if (advice.length > 0) say(`\n${advice.join('\n')}`);
}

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
