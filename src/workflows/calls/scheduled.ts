/**
 * Calls that this run carries out through Temporal: the operator's activities and workflows, and a subagent's message to
 * its parent. They run beside the main loop, so that each of a reply's calls goes on as soon as its own work is done.
 */
import {
  type ActivityOptions,
  CancellationScope,
  condition,
  executeChild,
  scheduleActivity,
  TemporalFailure,
  workflowInfo,
} from '@temporalio/workflow';
import { INLINE_TEXT_LIMIT } from '../../contract/input.js';
import type { Parking, Resolution } from '../../contract/parking.js';
import { asSummary } from '../../policy/labels.js';
import { clip, clipToBytes, grouped, messageOf, startOf } from '../../policy/text.js';
import type { Session } from '../session.js';
import type { OpenCall, Turn } from '../state.js';
import { park, resume } from './parked.js';

/** Parks the call while `work` runs. The end of the turn cancels it. */
export function schedule(session: Session, turn: Turn, call: OpenCall, work: () => Promise<unknown>): void {
  if (turn.ending) return;
  park(call, { name: 'scheduled' });
  session.inBackground(async () => {
    const scope = new CancellationScope();
    const isOver = (): boolean => call.stage.name !== 'scheduled';
    void condition(() => turn.ending !== undefined || isOver()).then(() => isOver() || scope.cancel());
    resume(session.state, call, { returned: await scope.run(work).then(asResult, asFailure) });
  });
}

export async function runTarget(
  { target, input, id }: Parking & { kind: 'schedule' },
  label: string,
): Promise<unknown> {
  const { kind, type, options } = target;
  // Unless the operator asks to wait for a cancellation, a worker that is away cannot hold up an interrupt.
  const defaults = { cancellationType: 'TRY_CANCEL' } as const;
  if (kind === 'activity')
    return scheduleActivity(type, [input], { ...defaults, summary: asSummary(label), ...(options as ActivityOptions) });
  return executeChild(type, {
    ...defaults,
    staticSummary: asSummary(label),
    parentClosePolicy: 'REQUEST_CANCEL',
    ...options,
    workflowId: `${startOf(workflowInfo().workflowId, 100)}.tool-${id}`,
    args: [input],
  });
}

/** The result travels on to `runTool` as one payload, which Temporal limits. */
function asResult(value: unknown): Resolution['returned'] {
  const whole = typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
  const text = clipToBytes(whole, INLINE_TEXT_LIMIT);
  if (text.length === whole.length) return { text };
  return { text: `${text}\n[Cut here: a result may have ${grouped(INLINE_TEXT_LIMIT)} bytes. Ask for less.]` };
}

/** Temporal wraps what the work threw in failures that say only that something failed. */
function asFailure(error: unknown): Resolution['returned'] {
  const isWrapper = error instanceof TemporalFailure && /^(Activity|ChildWorkflow)Failure$/.test(error.name);
  return isWrapper && error.cause ? asFailure(error.cause) : { text: clip(messageOf(error), 10_000), failed: true };
}
