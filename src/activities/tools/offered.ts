/** Which of the worker's tools one session may use. The same answer shapes its prompt and guards its calls. */
import type { SessionSpec } from '../../contract/transcript.js';
import { namesTool, parseRule } from '../../permissions/rules.js';
import { chatOfSession } from '../../policy/chat-names.js';
import type { RegisteredTool } from '../../tools/index.js';
import { agentTool } from '../../tools/session/agent.js';
import { askUserQuestion } from '../../tools/session/ask-user-question.js';
import { sendMessageTool } from '../../tools/session/send-message.js';
import type { ActivityContext } from '../attempt/index.js';
import { gateOf } from '../workspace.js';

/** Why the session may not use the tool, if it may not. Permission rules are judged later, call by call. */
export function whyWithheld(tool: RegisteredTool, spec: SessionSpec, activity: ActivityContext): string | undefined {
  if (tool === agentTool && spec.parent !== undefined) return 'A subagent cannot start subagents.';
  if (tool === sendMessageTool) {
    const hasListener = spec.parent === undefined ? chatOfSession(activity.session) : spec.role?.background;
    return hasListener ? undefined : 'Only a subagent in the background can send messages.';
  }
  if (tool === askUserQuestion && isUnattended(spec, activity))
    return 'Nobody is asked in this session. Go on by your own judgement.';
  return roleAllows(spec, tool) ? undefined : `The subagent type ${spec.role?.type} may not use ${tool.name}.`;
}

export function roleAllows(
  { role }: SessionSpec,
  { name, comesWith = name }: Pick<RegisteredTool, 'name' | 'comesWith'>,
): boolean {
  const lists = (rules: string[], tool: string): boolean =>
    rules.some((rule) => namesTool(parseRule(rule), tool, 'broad'));
  if (lists(role?.disallowedTools ?? [], name)) return false;
  return !role?.tools || comesWith === '*' || lists(role.tools, name) || lists(role.tools, comesWith);
}

function isUnattended(spec: SessionSpec, activity: ActivityContext): boolean {
  const { mode } = gateOf(activity, spec);
  return mode === 'dontAsk' || mode === 'bypassPermissions' || spec.input.mode === 'heartbeat';
}
