/** The two ends of an `Agent` call. In between, the workflow runs the subagent as a child. */
import type { CallRequest, Delegation } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import { oneLine, startOf } from '../../policy/text.js';
import { putText } from '../../store/blobs.js';
import { agentInput } from '../../tools/agent.js';
import type { ToolOutput } from '../../tools/tool.js';
import type { ActivityContext } from '../shared/context.js';
import { SUBAGENT_REPORT_BYTES, subagentReport } from '../shared/subagent-report.js';
import type { ToolCall } from './call.js';

export async function delegate(input: JsonObject, call: ToolCall, activity: ActivityContext): Promise<Delegation> {
  const { description, prompt, model, run_in_background: background = false } = agentInput.parse(input);
  const session = `${startOf(activity.session, 100)}.agent-${call.at.key}`;
  return {
    session,
    label: oneLine(activity.redact(description), 80),
    background,
    model,
    taskRef: await putText(activity.store, session, activity.redact(prompt)),
  };
}

export async function subagentOutput(
  subagent: NonNullable<CallRequest['subagent']>,
  activity: ActivityContext,
): Promise<ToolOutput> {
  if (subagent.outcome === 'started') {
    return {
      text: `The subagent "${subagent.label}" is at work in the background. Its report will arrive as a message.`,
    };
  }
  const outcome = ({ answered: 'done', failed: 'error', interrupted: 'interrupted' } as const)[subagent.outcome];
  return { outcome, text: await subagentReport(subagent, activity), inlineLimit: SUBAGENT_REPORT_BYTES };
}
