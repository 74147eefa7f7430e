/** Opening a session whose files are on one host, which may be away. `host-link.ts` does the same for an open session. */
import type { OpenRequest, ReportOf, WaitingTerms } from '../../contract/activities.js';
import type { Moved, MoveInput } from '../../contract/move.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../../contract/settings.js';
import type { Inbox } from '../../policy/inbox.js';
import { mergeBudget } from '../../policy/spend.js';
import { invalid } from '../checks.js';
import { failureText, perform } from '../perform.js';
import { showAwaitingHost } from '../visibility.js';
import { HOST_IS_BACK } from './host-link.js';
import { awaitHost, performUnlessAway } from './index.js';

const LABEL = 'Open the session';

/** What the handlers and the opening share until there is a session. */
export interface Opening extends WaitingTerms {
  inbox: Inbox;
  hostQueue?: string;
  hostIsAway?: boolean;
  interrupted?: true;
  /** The turn's time, which began to run at this moment, was used up by waiting. */
  outOfTimeSince?: number;
  /** The operator has given the host up, and waits to hear what came of it. */
  move?: { order: MoveInput; outcome: Promise<Moved>; settle(outcome: Moved | Error): void };
}

export function orderMove(opening: Opening, order: MoveInput = {}): Promise<Moved> {
  let settle = (_: Moved | Error): void => {};
  const outcome = new Promise<Moved>((resolve, reject) => {
    settle = (result) => (result instanceof Error ? reject(result) : resolve(result));
  });
  opening.move ??= { order, outcome, settle };
  return opening.move.outcome;
}

/** Waits for a host that is away, until it counts as lost, the operator gives it up, or the turn has to end. */
export async function openOnHost(request: OpenRequest, opening: Opening): Promise<ReportOf<'openSession'>> {
  const { heartbeatSeconds = DEFAULT_HEARTBEAT_SECONDS, mayLoseHost, hostQueue: lost } = opening;
  const placement = { heartbeatSeconds, mayLoseHost, hostQueue: lost };
  const openAnywhere = (changes: Partial<OpenRequest>, label: string): Promise<ReportOf<'openSession'>> =>
    perform('openSession', { ...request, ...changes }, label, heartbeatSeconds);
  const began = Date.now();
  for (;;) {
    const report = await performUnlessAway('openSession', request, LABEL, placement);
    if (report) return report;

    opening.hostIsAway = true;
    if (opening.searchable) showAwaitingHost();
    const lostIn = request.parent ? 0 : (opening.hostLostSeconds ?? Infinity);
    const timeLeft = Math.max(0, secondsAllowed(opening) - (Date.now() - began) / 1000);
    const isOver = (): boolean => opening.interrupted === true || opening.move !== undefined;
    const isBack = await awaitHost(placement, isOver, Math.min(lostIn, timeLeft));
    const { move } = opening;
    Object.assign(opening, { hostIsAway: false, move: undefined });
    if (isBack || opening.interrupted) move?.settle(invalid(isBack ? HOST_IS_BACK : 'The turn was interrupted.'));
    if (isBack) continue;

    if (!move && timeLeft < lostIn) opening.outOfTimeSince = began;
    if (opening.interrupted || request.parent || opening.outOfTimeSince)
      return openAnywhere(
        { hostAway: 'stay', withoutHooks: request.parent ? request.withoutHooks : true },
        `${LABEL} without its host`,
      );
    try {
      const opened = await openAnywhere({ hostAway: { ...move?.order, lost } }, `Move from ${lost}, and open`);
      const hostQueue = (opened.kind === 'open' ? opened.record.hostQueue : opened.queue) ?? '';
      move?.settle(hostQueue === lost ? invalid(HOST_IS_BACK) : { hostQueue });
      return opened;
    } catch (error) {
      // An operator's slip must not cost the session its messages.
      if (!move) throw error;
      move.settle(invalid(`The session could not move: ${failureText(error)}`));
    }
  }
}

function secondsAllowed({ budget = {}, inbox }: Opening): number {
  const { turn, session } = inbox.waiting.reduce((all, message) => mergeBudget(all, message.budget), budget);
  return Math.min(turn?.seconds ?? Infinity, session?.seconds ?? Infinity);
}
