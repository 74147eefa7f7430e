import type { NewHead, RequestOf } from '../../contract/activities.js';
import type { ToolOutput } from '../../tools/tool.js';
import type { ActivityContext } from '../attempt/index.js';
import { newHead, storedEntry } from '../transcript/index.js';
import { callsAt, type ToolCall } from './call.js';
import { claimCall } from './claim.js';
import { storeResult } from './record.js';
import { HOST_LOST, NOT_RUN } from './run.js';

const CUT_SHORT: ToolOutput = {
  outcome: 'interrupted',
  text: 'This call was interrupted while it ran. Part of its work may have been done.',
};

/** Leaves the conversation valid when a turn ends among its calls. */
export async function abandonCalls(
  { at, withoutHost }: RequestOf<'abandonCalls'>,
  activity: ActivityContext,
): Promise<NewHead> {
  const calls = await callsAt(activity, at);
  for (const call of calls) {
    if (!(await storedEntry(activity, call.at.key, 'result')))
      await storeResult(activity, call, await stop(call, withoutHost, activity));
  }
  return newHead(activity, calls.at(-1)?.at.key ?? at.head);
}

async function stop(call: ToolCall, withoutHost: true | undefined, activity: ActivityContext): Promise<ToolOutput> {
  // Taking the claim keeps a late attempt from beginning the call after all.
  const claim = await claimCall(call, { abandoned: true }, activity);
  if (claim.abandoned) return NOT_RUN;
  const tool = await activity.toolbox.find(call.block.name).catch(() => undefined);
  if (tool && 'run' in tool && (withoutHost || claim.moves !== call.spec.moves)) return HOST_LOST;
  const resumedFrom = { host: claim.host, boot: claim.boot };
  return (await tool?.stop?.({ ...call.scope, services: activity, key: call.at.key, resumedFrom })) ?? CUT_SHORT;
}
