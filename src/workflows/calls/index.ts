/**
 * Working through the calls of one reply. Neighbours that only read run together; any other call runs alone, in order.
 * The other files here hold what a call can wait for.
 */
import type { CallReport } from '../../contract/activities.js';
import { withResult } from '../../policy/context/budget.js';
import { unlessCancelled } from '../perform.js';
import type { Session } from '../session.js';
import type { Call, Turn } from '../state.js';
import { askForApproval, expireApprovals } from './approvals.js';
import { hasFreeSlot, startSubagent } from './subagents.js';

const MOST_AT_ONCE = 10;

export async function workOnCalls(session: Session, turn: Turn, calls: Call[]): Promise<void> {
  const { state } = session;
  const group = currentGroup(calls);
  if (group.length === 0) return finish(session, turn, calls);
  const nextDeadline = expireApprovals(session, group);

  const due = (): Call[] => group.filter(({ stage }) => stage.name === 'due');
  const startable = (): Call | undefined =>
    hasFreeSlot(state) ? group.find(({ stage }) => stage.name === 'queued') : undefined;
  const queued = startable();
  if (queued) return startSubagent(session, queued);
  if (due().length > 0) return run(session, calls, due().slice(0, MOST_AT_ONCE));

  const asking = group.some(({ stage }) => stage.name === 'asking');
  session.show(asking ? 'awaiting_approval' : 'awaiting_subagents', labelsOf(group));
  await session.waitUntil(
    () => turn.ending !== undefined || due().length > 0 || startable() !== undefined,
    nextDeadline,
  );
}

/** The first open call, with the parallel ones that follow it if it is one itself. */
function currentGroup(calls: Call[]): Call[] {
  const open = calls.filter(({ stage }) => stage.name !== 'done');
  const end = open.findIndex(({ parallel }) => !parallel);
  return end < 0 ? open : open.slice(0, Math.max(1, end));
}

async function run(session: Session, calls: Call[], batch: Call[]): Promise<void> {
  const { state } = session;
  session.show('running_tools', labelsOf(batch));
  const attempt = async (call: Call): Promise<string | undefined> => {
    const index = calls.indexOf(call);
    const request = {
      at: session.at(),
      index,
      // The reply must be on record before its calls have effects.
      progress: index === 0 ? session.progress() : undefined,
      window: session.model.window,
      granted: state.granted.length > 0 ? state.granted : undefined,
      answer: call.answer,
      subagent: call.subagent,
    };
    const report = await unlessCancelled(() => session.perform('runTool', request, call.label));
    return report && applyReport(session, call, report);
  };
  const outcomes = await session.interruptible(() => Promise.allSettled(batch.map(attempt)));
  for (const outcome of outcomes ?? []) {
    if (outcome.status === 'rejected') throw outcome.reason;
    if (outcome.value !== undefined) session.endTurn({ outcome: 'interrupted', reason: outcome.value });
  }
}

/** Returns the reason, if a hook wants the turn to end. */
function applyReport(session: Session, call: Call, report: CallReport): string | undefined {
  if (report.kind === 'ask') askForApproval(session, call, report.approval);
  if (report.kind === 'delegate') call.stage = { name: 'queued', delegation: report.delegation };
  if (report.kind !== 'result') return undefined;
  call.stage = { name: 'done', head: report.head };
  call.answer = undefined;
  call.subagent = undefined;
  session.state.size = withResult(session.state.size, report.tokens);
  return report.halt;
}

/** Only now does the head move: a conversation that ends among a reply's results is not a valid one. */
function finish(session: Session, turn: Turn, calls: Call[]): void {
  const { size } = session.state;
  const last = calls.at(-1)?.stage;
  if (last?.name === 'done') session.moveTo({ head: last.head, size: { ...size, messages: size.messages + 1 } });
  turn.calls = undefined;
}

function labelsOf(calls: Call[]): string {
  return calls
    .slice(0, MOST_AT_ONCE)
    .map(({ label }) => label)
    .join(', ');
}
