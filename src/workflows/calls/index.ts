/**
 * Working through the calls of one reply. Neighbours that only read run together; any other call runs alone, in order.
 * A call that must wait is parked: read `parked.ts` next. The other files here each hold one thing to wait for.
 */
import { workflowInfo } from '@temporalio/workflow';
import type { CallReport, ResultReport } from '../../contract/activities.js';
import type { Resolution } from '../../contract/parking.js';
import type { SessionState } from '../../contract/result.js';
import { withResult } from '../../policy/context-budget.js';
import { timeLabel } from '../../policy/labels.js';
import { afterStep, loopVerdict } from '../../policy/loops.js';
import { loopNote, loopText } from '../../policy/notes.js';
import { withEffects } from '../../policy/working-set.js';
import { patched } from '../patches.js';
import { unlessCancelled } from '../perform.js';
import type { Session } from '../session.js';
import type { OpenCall, Turn } from '../state.js';
import { answerApproval, askForApproval } from './approvals.js';
import { watchCommands } from './background-commands.js';
import { messageParent } from './parent-link.js';
import { beginWait, nextDeadline, park, reasonToWake, wake } from './parked.js';
import { answerQuestion, askQuestion } from './questions.js';
import { runTarget, schedule } from './scheduled.js';
import { hasFreeSlot, startSubagent } from './subagents.js';

/** Frozen. How many calls run together: fewer if they carry results of scheduled work, which may have 1 MB each. */
export const AT_ONCE = { calls: 10, results: 3 };

export async function workOnCalls(session: Session, turn: Turn, calls: OpenCall[]): Promise<void> {
  const { state } = session;
  const group = currentGroup(calls);
  if (group.length === 0) return finish(session, turn, calls);
  for (const call of group) resumeIfTime(session, call);

  const inStage = (name: OpenCall['stage']['name']): OpenCall[] => group.filter(({ stage }) => stage.name === name);
  const startable = (): OpenCall | undefined => (hasFreeSlot(state) ? inStage('queued')[0] : undefined);
  const [queued, batch] = [startable(), nextBatch(group)];
  if (queued) return startSubagent(session, queued);
  if (batch.length > 0) return run(session, turn, calls, batch);

  session.show(...whatIsAwaited(group));
  const woken = (): boolean => inStage('waiting').length > 0 && reasonToWake(state) !== undefined;
  await session.waitUntil(
    () => turn.ending !== undefined || nextBatch(group).length > 0 || startable() !== undefined || woken(),
    nextDeadline(group),
    labelsOf(group),
  );
}

/** The first open call, with the parallel ones that follow it if it is one itself. */
function currentGroup(calls: OpenCall[]): OpenCall[] {
  const open = calls.filter(({ stage }) => stage.name !== 'done');
  const end = open.findIndex(({ parallel }) => !parallel);
  return end < 0 ? open : open.slice(0, Math.max(1, end));
}

/**
 * The due calls that may run now. Scheduled work can add 3.6 MB a call to a history that cannot roll over meanwhile, and
 * Temporal terminates a run at 50 MiB. So only ten such calls are open at once, and none begins in a history that is long.
 */
function nextBatch(group: OpenCall[]): OpenCall[] {
  const due = group.filter(({ stage }) => stage.name === 'due');
  const results = due.filter(({ returned }) => returned);
  const batch = due.slice(0, results.length > 0 ? AT_ONCE.results : AT_ONCE.calls);
  const open = results.length + group.filter(({ stage }) => stage.name === 'scheduled').length;
  const room = workflowInfo().continueAsNewSuggested ? 0 : Math.max(0, AT_ONCE.calls - open);
  const beginning = batch.filter(({ returned }) => !returned);
  if (open === 0 || beginning.length <= room || !patched('few-scheduled-calls')) return batch;
  return results.length > 0 ? results.slice(0, AT_ONCE.results) : beginning.slice(0, room);
}

function resumeIfTime(session: Session, call: OpenCall): void {
  const { stage } = call;
  const isLate = nextDeadline([call]) <= Date.now();
  const cause = stage.name === 'waiting' && (reasonToWake(session.state) ?? (isLate && 'timer'));
  if (cause) wake(session.state, call, cause);
  if (isLate && stage.name === 'question') answerQuestion(session, { id: stage.question.id });
  if (isLate && stage.name === 'asking')
    answerApproval(session, { id: stage.approval.id, allow: false, reason: 'Nobody answered in time.' });
}

/** Approvals and questions show by themselves, since a subagent may have them too. */
function whatIsAwaited(group: OpenCall[]): [SessionState, string] {
  const stages = group.map(({ stage }) => stage);
  const wait = stages.find((stage) => stage.name === 'waiting');
  if (wait) return ['waiting', `${wait.reason ?? 'Waiting'}, until ${timeLabel(nextDeadline(group))}`];
  const has = (name: string): boolean => stages.some((stage) => stage.name === name);
  if (has('asking') || has('question'))
    return [has('asking') ? 'awaiting_approval' : 'awaiting_answer', labelsOf(group)];
  return [has('scheduled') ? 'running_tools' : 'awaiting_subagents', labelsOf(group)];
}

async function run(session: Session, turn: Turn, calls: OpenCall[], batch: OpenCall[]): Promise<void> {
  const { state } = session;
  session.show('running_tools', labelsOf(batch));
  const attempt = async (call: OpenCall): Promise<string | undefined> => {
    const index = calls.indexOf(call);
    const { label, parallel: _, stage: __, ...resolution } = call;
    const request = {
      at: session.at(),
      index,
      // The reply must be on record before its calls have effects.
      progress: index === 0 ? session.progress() : undefined,
      window: session.model.window,
      granted: state.granted.length > 0 ? state.granted : undefined,
      ...resolution,
    };
    const report = await unlessCancelled(() => session.perform('runTool', request, visitLabel(label, resolution)));
    if (report) applyReport(session, turn, call, report);
    return report?.kind === 'result' ? report.halt : undefined;
  };
  const outcomes = await session.interruptible(() => Promise.allSettled(batch.map(attempt)));
  for (const outcome of outcomes ?? []) {
    if (outcome.status === 'rejected') throw outcome.reason;
    if (outcome.value !== undefined) session.endTurn({ outcome: 'interrupted', reason: outcome.value });
  }
}

function applyReport(session: Session, turn: Turn, call: OpenCall, report: CallReport): void {
  switch (report.kind) {
    case 'result':
      applyResult(session, call, report);
      break;
    case 'ask':
      askForApproval(session, call, report.approval);
      break;
    case 'question':
      askQuestion(session, call, report.question);
      break;
    case 'wait':
      beginWait(session, call, report);
      break;
    case 'delegate':
      park(call, { name: 'queued', delegation: report.delegation });
      break;
    case 'message':
      schedule(session, turn, call, () => messageParent(session, report));
      break;
    case 'schedule':
      schedule(session, turn, call, () => runTarget(report, call.label));
      break;
    default:
      report satisfies never;
  }
}

function applyResult(session: Session, call: OpenCall, { head, digest, tokens, effects }: ResultReport): void {
  const { state } = session;
  // What the call waited for is in its result now, and need not be carried any further.
  Object.assign(call, { answer: undefined, reply: undefined, subagent: undefined, returned: undefined });
  call.stage = { name: 'done', head, digest };
  state.size = withResult(state.size, tokens);
  state.workingSet = withEffects(state.workingSet, effects);
  if (effects) watchCommands(session);
}

/** Only now does the head move: a conversation that ends among a reply's results is not a valid one. */
function finish(session: Session, turn: Turn, calls: OpenCall[]): void {
  const { size, settings, notes } = session.state;
  const last = calls.at(-1)?.stage;
  if (last?.name === 'done') session.moveTo({ head: last.head, size: { ...size, messages: size.messages + 1 } });
  turn.calls = undefined;

  const digests = calls.map(({ stage }) => (stage.name === 'done' ? stage.digest : undefined));
  turn.loopTrail = afterStep(turn.loopTrail, digests.includes(undefined) ? undefined : digests.sort().join());
  const loop = loopVerdict(turn.loopTrail, settings.loops);
  if (loop?.type === 'warn') notes.push(loopNote(loop));
  if (loop?.type === 'stop')
    session.fail('stuck', `The model made ${loopText(loop)}, the last being ${labelsOf(calls)}.`);
}

/** A parked call goes through `runTool` more than once, and the Temporal UI should tell the visits apart. */
function visitLabel(label: string, { answer, reply, waking, subagent, returned }: Resolution): string {
  if (reply || waking || subagent || returned) return `Record the result of ${label}`;
  return answer ? `${label} (${answer.allow ? 'approved' : 'denied'})` : label;
}

function labelsOf(calls: OpenCall[]): string {
  return calls
    .slice(0, AT_ONCE.calls)
    .map(({ label }) => label)
    .join(', ');
}
