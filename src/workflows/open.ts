/** From a workflow's input to a session that is ready for its first turn. */

import {
  ActivityFailure,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  setHandler,
  TemporalFailure,
  workflowInfo,
} from '@temporalio/workflow';
import type { Opened, OpenRequest, ReportOf } from '../contract/activities.js';
import { interruptSignal, moveUpdate, promptId, sendUpdate, statusQuery } from '../contract/handlers.js';
import { type SessionInput, sessionInput } from '../contract/input.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../contract/settings.js';
import { accept, emptyInbox, type Inbox, withoutHandled } from '../policy/inbox.js';
import { mergeBudget } from '../policy/spend.js';
import { clip } from '../policy/text.js';
import { emptyWorkingSet } from '../policy/working-set.js';
import { checkMessage, invalid, parsed } from './checks.js';
import { onUpdateOrSignal } from './handlers.js';
import { startJob } from './jobs.js';
import { modelIdIn020, patched } from './patches.js';
import { failureText, keyFor, perform, unlessCancelled } from './perform.js';
import { checkMove } from './placement/host-link.js';
import { type Opening, openOnHost, orderMove } from './placement/opening.js';
import { Session } from './session.js';
import { type Assignment, type State, upgraded } from './state.js';
import { newTurn } from './turn/index.js';
import { openingStatus } from './visibility.js';

type Open = Extract<ReportOf<'openSession'>, Extract<Opened, { kind: 'open' }>>;

const REFUSED_PROMPT_CHARACTERS = 100_000;

export async function open(
  given: unknown,
  assignment: Assignment | undefined,
  cancelRequested: Promise<never>,
): Promise<Session> {
  const inbox = emptyInbox();
  try {
    return await openWith(inbox, given, assignment, cancelRequested);
  } catch (error) {
    const hasFailed = error instanceof TemporalFailure && !(error instanceof CancelledFailure);
    if (hasFailed && patched('failed-open-is-recorded'))
      await recordFailure(error, inbox, Object(given).prompt, assignment).catch(failureText);
    throw error;
  }
}

async function openWith(
  inbox: Inbox,
  given: unknown,
  assignment: Assignment | undefined,
  cancelRequested: Promise<never>,
): Promise<Session> {
  const { prompt, ...input } = parsed(sessionInput, given ?? {});
  const id = promptId(workflowInfo().runId);
  if (assignment) accept(inbox, { id, text: assignment.label, textRef: assignment.taskRef });
  else if (prompt !== undefined) accept(inbox, checkMessage({ id, text: prompt }, inbox));

  const opening: Opening = { inbox, hostQueue: assignment?.hostQueue, mayLoseHost: assignment?.mayLoseHost };
  let scope = new CancellationScope();
  let isCancelled = false;
  const warnings: string[] = [];
  takeMessages(inbox, (warning) => warnings.push(warning));
  setHandler(statusQuery, () => openingStatus(inbox, opening));
  setHandler(moveUpdate, (order) => orderMove(opening, order), {
    validator: (order) => checkMove(order, opening.hostIsAway),
  });
  setHandler(interruptSignal, () => {
    // Only the hooks are worth cutting short: the turn needs an open session to record that it was interrupted.
    if (!opening.interrupted) scope.cancel();
    opening.interrupted = true;
  });
  cancelRequested.catch(() => {
    isCancelled = true;
    scope.cancel();
  });

  const parent = assignment && { session: assignment.parent, profile: assignment.profile, model: assignment.model };
  for (let tries = 1; !isCancelled; tries++) {
    scope = new CancellationScope();
    const request = { key: keyFor(`open${tries}`), input, parent, withoutHooks: opening.interrupted, ...lineage() };
    const report = await unlessCancelled(() => openOnHost(request, opening), scope).catch(unwrap);
    if (report?.kind === 'elsewhere') {
      const { kind: _, queue: hostQueue, ...terms } = report;
      Object.assign(opening, terms, { hostQueue });
    }
    if (report?.kind !== 'open') continue;

    warnings.push(...checkChain(report));
    const session = new Session(upgraded(firstState(report, input, inbox, assignment)));
    if (report.unanswered) carryOn(session.state, id, report.unanswered, report.record.messageIds);
    // Messages still go to the opening inbox, so nothing may be awaited here.
    for (const warning of warnings) session.inBackground(() => session.warn(warning));
    if (opening.interrupted && session.state.inbox.waiting.length > 0) session.state.interruptNext = true;
    session.state.clockStartedAt = opening.outOfTimeSince;
    session.startJobs(report.jobs ?? []);
    return session;
  }
  throw new CancelledFailure('The session was cancelled.');
}

function takeMessages(inbox: Inbox, warn: (warning: string) => void): void {
  onUpdateOrSignal(
    sendUpdate,
    (message) => void checkMessage(message, inbox),
    (message) => void accept(inbox, message),
    warn,
  );
}

/** Leaves a failed turn in the store, and starts its hooks. */
async function recordFailure(cause: Error, inbox: Inbox, prompt: unknown, assignment?: Assignment): Promise<void> {
  const { runId, workflowId: session } = workflowInfo();
  // Input that was refused whole has brought neither its prompt nor any message into the inbox.
  if (inbox.seen.length === 0 && typeof prompt === 'string')
    accept(inbox, { id: promptId(runId), text: clip(prompt, REFUSED_PROMPT_CHARACTERS) });
  takeMessages(inbox, () => {});

  const request = {
    key: keyFor('failed'),
    messages: inbox.waiting,
    error: cause instanceof ActivityFailure ? ('unknown' as const) : ('invalid_request' as const),
    details: failureText(cause),
    parent: assignment?.parent,
  };
  const placement = { heartbeatSeconds: DEFAULT_HEARTBEAT_SECONDS };
  const { failure, jobs = [] } = await perform('recordFailedOpen', request, 'Record the failure to open');
  const started = await Promise.all(jobs.map((job) => startJob({ ...job, ...placement, session })));
  const ended = { state: 'finished', detail: 'Could not open', queued: 0, lastFailure: failure } as const;
  setHandler(statusQuery, () => ({
    ...openingStatus(inbox, {}),
    ...ended,
    jobs: started.map(({ workflowId }) => workflowId),
  }));
}

/** How this run stands to earlier ones. A reset keeps the first run's id, and so do a retry and each firing of a cron. */
function lineage(): Pick<OpenRequest, 'firstKey' | 'retried'> {
  const { firstExecutionRunId, continuedFromExecutionRunId, attempt } = workflowInfo();
  if (attempt > 1) return { retried: true };
  return continuedFromExecutionRunId ? {} : { firstKey: keyFor('open1', firstExecutionRunId) };
}

/** A retry gets the workflow's input again. If an earlier attempt took the prompt up, its turn goes on instead. */
function carryOn(state: State, id: string, unanswered: string[], handled: string[]): void {
  const { firstExecutionRunId, continuedFromExecutionRunId = '', cronSchedule } = workflowInfo();
  const earlier = [continuedFromExecutionRunId, ...(cronSchedule ? [] : [firstExecutionRunId])].map(promptId);
  if (unanswered.length > 0 || earlier.some((prompt) => handled.includes(prompt)))
    state.inbox.waiting = state.inbox.waiting.filter((message) => message.id !== id);
  if (unanswered.length > 0) state.turn = newTurn([...unanswered, id]);
  // A run that had rolled over has no input, and would otherwise wait for ever for a first message.
  state.idleUntil ??= Date.now();
}

/** Throws if no model is left. Returns a warning if the session's own is disabled. */
function checkChain({ chain, settings: { model }, modelId = modelIdIn020(model) }: Open): string[] {
  const first = chain[0]?.id;
  if (first === model || first === modelId) return [];
  const disabled = `${modelId} is disabled under "models" in the config`;
  if (first) return [`${disabled}, so the session uses ${first}.`];
  throw invalid(`model: ${disabled}, and has no fallback that is enabled.`, 'model');
}

/** The workflow fails with the activity's own words, such as the field that is wrong. */
function unwrap(error: Error): never {
  throw error.cause instanceof ApplicationFailure && error.cause.type === 'InvalidInput' ? error.cause : error;
}

function firstState(opened: Open, input: SessionInput, inbox: Inbox, assignment: Assignment | undefined): State {
  const { profile, settings, head, size, record, warnings, workingSet = emptyWorkingSet() } = opened;
  const { rung = 0, budget = {}, clearingRefused = false } = record.learned ?? {};
  const chain = opened.chain.map((model) => ({ ...model, clearing: model.clearing && !clearingRefused }));
  // With no message yet, the first may be on its way. With only repeats of old ones, there is nothing to wait for.
  const idleSeconds = settings.idleTimeout ?? (inbox.seen.length > 0 ? 0 : undefined);
  return {
    profile,
    settings,
    hostQueue: record.hostQueue,
    parent: assignment?.parent,
    title: record.title,
    head,
    size,
    revision: record.revision,
    recovery: { chain, position: 0, rung: Math.min(rung, settings.ladder.length - 1), used: {} },
    clearingRefused,
    ownBudget: mergeBudget(budget, input.budget),
    granted: assignment?.granted ?? record.granted,
    workingSet,
    notes: [],
    longCacheCredit: 0,
    turns: record.turns,
    totals: record.totals,
    billed: record.totals,
    inbox: withoutHandled(inbox, record.messageIds),
    warnings,
    idleUntil: idleSeconds === undefined ? undefined : Date.now() + idleSeconds * 1000,
    subagents: [],
    jobs: [],
    onCompletion: [],
  };
}
