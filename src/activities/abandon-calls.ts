import type { Moved, RequestOf } from '../contract/activities.js';
import { thisBoot } from '../host/processes.js';
import type { ToolOutput } from '../tools/tool.js';
import { movedTo, storedEntry } from './records.js';
import type { Step } from './step.js';
import { callsAt, type Start, storeResult, type ToolCall } from './tool-call.js';

export const NOT_RUN: ToolOutput = { outcome: 'interrupted', text: 'The turn ended before this call ran.' };
const CUT_SHORT: ToolOutput = {
  outcome: 'interrupted',
  text: 'This call was interrupted while it ran. Part of its work may have been done.',
};

/** Leaves the conversation valid when a turn ends among its calls. */
export async function abandonCalls({ at }: RequestOf<'abandonCalls'>, step: Step): Promise<Moved> {
  const calls = await callsAt(step, at);
  for (const call of calls) {
    if (!(await storedEntry(step, call.at.key, 'result'))) await storeResult(step, call, await stop(call, step));
  }
  return movedTo(step, calls.at(-1)?.at.key ?? at.head);
}

async function stop({ block, at: { key }, scope }: ToolCall, step: Step): Promise<ToolOutput> {
  // Taking the claim keeps a late attempt from beginning the call after all.
  const claim = await step.store.claim<Start>(step.session, key, {
    ...thisBoot(),
    startedAt: Date.now(),
    abandoned: true,
  });
  if (claim.value.abandoned) return NOT_RUN;
  const tool = await step.toolbox.find(block.name).catch(() => undefined);
  return (await tool?.stop?.({ ...scope, services: step, key, resumedFrom: claim.value })) ?? CUT_SHORT;
}
