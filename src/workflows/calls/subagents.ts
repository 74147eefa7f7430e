/** A parent's side of its subagents. They are abandoned children, so that they outlive its continue-as-new. */
import {
  CancellationScope,
  condition,
  getExternalWorkflowHandle,
  startChild,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import type { RequestOf } from '../../contract/activities.js';
import { interruptSignal, SESSION_WORKFLOW } from '../../contract/handlers.js';
import type { SubagentEnd } from '../../contract/parking.js';
import { hasRoomFor } from '../../policy/inbox.js';
import { asSummary } from '../../policy/labels.js';
import { addTotals, NO_TOTALS, remaining } from '../../policy/spend.js';
import { enforceBudget, spentSoFar } from '../budget.js';
import { patched } from '../patches.js';
import { failureText, keyFor } from '../perform.js';
import type { Session } from '../session.js';
import type { Assignment, OpenCall, State, Subagent } from '../state.js';
import { announceRequest, announceVerdict } from './approvals.js';
import { checkInSignal, type MessageToParent, pingSignal, type SubagentUpdate } from './parent-link.js';
import { findParked, park, resume } from './parked.js';
import { announceAnswered, announceQuestion } from './questions.js';

const FIRST_PING_MS = 5000;
const LONGEST_PING_MS = 3_600_000;

export function hasFreeSlot({ subagents, settings }: State): boolean {
  return subagents.length < settings.maxParallelSubagents;
}

export async function startSubagent(session: Session, call: OpenCall): Promise<void> {
  if (call.stage.name !== 'queued' || !enforceBudget(session)) return;
  const { state } = session;
  const { session: id, label, background, model = state.settings.model, limits, taskRef } = call.stage.delegation;
  const { profile, hostQueue, granted } = state;
  const assignment: Assignment = {
    parent: workflowInfo().workflowId,
    model: state.settings.model,
    profile,
    hostQueue,
    mayLoseHost: state.settings.mayLoseHost,
    granted,
    label,
    taskRef,
  };
  // The parent keeps the clock, and stops all its subagents once they have used the budget up between them.
  const { seconds: _, ...left } = remaining(state.settings.budget, spentSoFar(state));
  const subagent: Subagent = { session: id, label, background, totals: NO_TOTALS, approvals: [] };
  const lose = (error: unknown): void =>
    subagentEnded(session, subagent, { outcome: 'failed', error: failureText(error) });

  state.subagents.push(subagent);
  if (background) resume(state, call, { subagent: { session: id, label, outcome: 'started' } });
  else park(call, { name: 'delegated', session: id });
  announce(session, subagent, 'started');
  try {
    const child = await startChild(SESSION_WORKFLOW, {
      workflowId: id,
      args: [{ model, budget: { turn: left, session: left }, ...limits }, { assignment }],
      staticSummary: asSummary(label),
      parentClosePolicy: 'ABANDON',
      workflowTaskTimeout: workflowInfo().taskTimeoutMs,
    });
    // A child that ends in order has said so by then. This catches one that was terminated.
    child.result().catch(lose);
    // An interrupt that came during the start found nobody to signal.
    if (subagent.dismissed) stop(session, subagent);
    tether(session, subagent);
  } catch (error) {
    lose(error);
  }
}

export function receiveUpdate(session: Session, update: SubagentUpdate): void {
  const { state } = session;
  const subagent = state.subagents.find(({ session: id }) => id === update.session);
  // It belongs to a run that was reset or timed out, and nobody wants its report.
  if (!subagent && !update.end && patched('stop-stray-subagents')) stop(session, update);
  if (!subagent) return;
  state.totals = addTotals(addTotals(state.totals, subagent.totals, -1), update.totals);
  const { totals, approvals, questions = [], waiting } = update;
  const known = [...subagent.approvals, ...(subagent.questions ?? [])].map(({ id }) => id);
  const expired = subagent.questions?.filter(({ id }) => !questions.some((open) => open.id === id)) ?? [];
  const unanswered = subagent.approvals.filter(({ id }) => !approvals.some((open) => open.id === id));
  Object.assign(subagent, { totals, approvals, questions, waiting });
  for (const approval of approvals) if (!known.includes(approval.id)) announceRequest(session, approval);
  for (const question of questions) if (!known.includes(question.id)) announceQuestion(session, question);
  for (const question of expired) announceAnswered(session, question, 'No longer asked');
  if (unanswered.length > 0 && patched('withdraw-subagent-approvals'))
    for (const approval of unanswered) announceVerdict(session, approval, { allow: false }, 'No longer asked');

  if (update.end) {
    session.rememberJobs(update.end.jobs);
    subagentEnded(session, subagent, update.end);
  } else if (!subagent.dismissed && !enforceBudget(session) && !state.turn) {
    // Its report begins a turn, which then fails and names the limit.
    stop(session, subagent);
  }
  session.view.refresh();
}

/** The message joins the inbox, so it steers a turn, wakes a wait or begins a turn, as a person's would. */
export function receiveMessage(session: Session, { session: id, id: callId, text }: MessageToParent): void {
  const { subagents, inbox } = session.state;
  const subagent = subagents.find((candidate) => candidate.session === id && !candidate.dismissed);
  if (!subagent) return;
  const { label } = subagent;
  const from = { session: id, label, outcome: 'working' as const, text };
  const message = { id: callId, text: `Message from ${label}`, subagent: from };
  if (hasRoomFor(inbox, message)) inbox.waiting.push(message);
  else session.inBackground(() => session.warn(`The inbox is full, so a message from ${label} was dropped.`));
}

export function dismissSubagents(session: Session, chosen: (subagent: Subagent) => boolean): void {
  for (const subagent of session.state.subagents) {
    if (subagent.dismissed || !chosen(subagent)) continue;
    subagent.dismissed = true;
    stop(session, subagent);
  }
}

/** A run is not told when a child of an earlier run is terminated, so it asks, less and less often. */
export function adoptEarlierSubagents(session: Session): void {
  const watch = async (subagent: Subagent): Promise<void> => {
    const ended = (): boolean => !session.state.subagents.includes(subagent);
    for (let wait = FIRST_PING_MS; !(await condition(ended, wait)); wait = Math.min(wait * 2, LONGEST_PING_MS)) {
      await getExternalWorkflowHandle(subagent.session)
        .signal(pingSignal)
        .catch(() =>
          subagentEnded(session, subagent, { outcome: 'failed', error: 'its workflow ended with no report.' }),
        );
    }
  };
  for (const subagent of session.state.subagents) {
    void watch(subagent);
    tether(session, subagent);
  }
}

function stop(session: Session, subagent: Pick<Subagent, 'session'>): void {
  session.inBackground(() => getExternalWorkflowHandle(subagent.session).signal(interruptSignal));
}

/** Hands the subagent's end to whoever waits for it: its call, or the inbox. */
function subagentEnded(
  session: Session,
  subagent: Subagent,
  { outcome, error }: Pick<SubagentEnd, 'outcome' | 'error'>,
): void {
  const { state } = session;
  if (!state.subagents.includes(subagent)) return;
  state.subagents = state.subagents.filter((other) => other !== subagent);
  const { session: id, label } = subagent;
  if (subagent.dismissed) {
    const keeper = state.turn ?? state;
    if (!subagent.forgotten) keeper.stoppedSubagents = [...(keeper.stoppedSubagents ?? []), { session: id, label }];
    // With no turn to close, its findings and its spend go to the store with the news of its end.
    const { turn, stoppedSubagents, last } = state;
    const unsaved = turn ? {} : { stoppedSubagents, progress: session.progress(), outcome: last?.outcome };
    announce(session, subagent, outcome, unsaved);
    return;
  }

  announce(session, subagent, outcome);
  const end: SubagentEnd = { session: id, label, outcome, error };
  const call = findParked(state, (stage) => stage.name === 'delegated' && stage.session === end.session);
  if (call) resume(state, call, { subagent: end });
  else state.inbox.waiting.push({ id: end.session, text: `Report of ${end.label}`, subagent: end });
}

function announce(
  session: Session,
  { session: id, label }: Subagent,
  state: SubagentEnd['outcome'] | 'started',
  unsaved: Pick<RequestOf<'announce'>, 'stoppedSubagents' | 'progress' | 'outcome'> = {},
): void {
  const events = [{ type: 'subagent' as const, session: id, label, state }];
  session.inBackground(() =>
    session.perform('announce', { at: session.at(), events, ...unsaved }, `Subagent ${state}: ${label}`),
  );
}

/**
 * How a subagent learns that its parent was terminated or timed out. It is an abandoned child, so that it outlives the
 * parent's rollover, and Temporal tells it nothing. So the parent's run also starts a tether, which Temporal cancels
 * however that run closes. The tether then has the subagent check in, and one whose parent is gone stops.
 */
export async function subagentTether(subagent: string): Promise<void> {
  await CancellationScope.current().cancelRequested.catch(() => {});
  // The subagent has usually ended by now.
  await CancellationScope.nonCancellable(() => getExternalWorkflowHandle(subagent).signal(checkInSignal)).catch(
    () => {},
  );
}

function tether(session: Session, subagent: Subagent): void {
  if (!patched('subagent-tether')) return;
  session.inBackground(async () => {
    const scope = new CancellationScope();
    const child = await scope.run(() =>
      startChild(subagentTether, {
        workflowId: `${subagent.session}.${tetherKey()}`,
        args: [subagent.session],
        staticSummary: asSummary(`Stops "${subagent.label}" if its parent is ended from outside`),
        parentClosePolicy: 'REQUEST_CANCEL',
        cancellationType: 'TRY_CANCEL',
      }),
    );
    child.result().catch(() => {});
    void condition(() => !session.state.subagents.includes(subagent)).then(() => scope.cancel());
  });
}

/** Each run needs its own. The run's id will not do: a reset changes it, and a replay must give a child the same id. */
function tetherKey(): string {
  return patched('tether-survives-reset') ? `tether-${uuid4().slice(-12)}` : keyFor('tether');
}
