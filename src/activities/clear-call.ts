/** Whether a call may begin: its input, then `PreToolUse` hooks, permission rules and the user's answer. */

import type { CallRequest } from '../contract/activities.js';
import type { JsonObject } from '../contract/blocks.js';
import { describeIssues } from '../contract/input.js';
import type { Verdict } from '../contract/permissions.js';
import type { PendingApproval } from '../contract/result.js';
import type { HookDecision } from '../hooks/hooks.js';
import { resolveToolPath } from '../host/paths.js';
import { redactDeep } from '../host/secrets.js';
import { callLabel } from '../policy/labels.js';
import { clip } from '../policy/text.js';
import type { ToolOutput } from '../tools/tool.js';
import type { RegisteredTool } from '../tools/toolbox.js';
import { gateOf } from './records.js';
import { SessionHooks } from './session-hooks.js';
import type { Step } from './step.js';
import type { Start, ToolCall } from './tool-call.js';

/** What hooks made of a call. It is stored while the call waits, so that what runs is what was approved. */
type Amendments = Pick<Start, 'input' | 'context'>;

type Clearance =
  | ({ kind: 'go' } & Amendments)
  | { kind: 'refuse'; output: ToolOutput; halt?: string }
  | { kind: 'ask'; approval: PendingApproval };

export async function clearCall(
  tool: RegisteredTool,
  call: ToolCall,
  request: CallRequest,
  step: Step,
): Promise<Clearance> {
  const judge = (input: JsonObject): Promise<Verdict | Clearance> => judgeInput(tool, input, call, request, step);
  const askKey = `${call.at.key}.ask`;

  if (request.answer) {
    const { allow, reason } = request.answer;
    if (!allow) return denied(`The user denied this call.${reason ? ` Their reason: ${step.redact(reason)}` : ''}`);
    const amendments = await step.store.getClaim<Amendments>(step.session, askKey);
    // The operator may have added a deny rule while the call waited.
    const verdict = await judge(amendments?.input ?? call.block.input);
    if ('kind' in verdict) return verdict;
    return verdict.decision === 'deny' ? denied(verdict.reason) : { kind: 'go', ...amendments };
  }

  const first = await judge(call.block.input);
  if ('kind' in first) return first;
  const hooks = new SessionHooks(step, call.profile, call.at);
  const before = await hooks.decide('PreToolUse', toolFields(call, call.block.input));
  let input = before.updatedInput;
  const verdict = refusalBy(before) ?? (input ? await judge(input) : first);
  if ('kind' in verdict) return verdict;
  const context = before.context.length > 0 ? before.context : undefined;

  const question = questionFor(verdict, before);
  if (verdict.decision === 'deny') return denied(verdict.reason);
  if (!question) return { kind: 'go', input, context };
  if (gateOf(step, call.profile).mode === 'dontAsk')
    return denied(`${question.reason} Nobody is asked in dontAsk mode.`);

  const { tool_use_id: _, ...fields } = toolFields(call, input ?? call.block.input);
  const asked = await hooks.decide('PermissionRequest', fields);
  const refusal = refusalBy(asked);
  if (refusal) return refusal;
  if (asked.permission?.decision === 'allow') {
    input = asked.updatedInput ?? input;
    const again = asked.updatedInput ? await judge(asked.updatedInput) : verdict;
    if ('kind' in again) return again;
    return again.decision === 'deny' ? denied(again.reason) : { kind: 'go', input, context };
  }

  const { value } = await step.store.claim<Amendments>(step.session, askKey, { input, context });
  return { kind: 'ask', approval: approvalFor(call, value.input ?? call.block.input, question, step) };
}

/** The fields that every tool hook gets. Hooks always see an absolute `file_path`. */
export function toolFields({ block, scope }: ToolCall, input: JsonObject): JsonObject {
  const path = typeof input.file_path === 'string' && { file_path: resolveToolPath(scope.workspace, input.file_path) };
  return { tool_name: block.name, tool_input: { ...input, ...path }, tool_use_id: block.id };
}

async function judgeInput(
  tool: RegisteredTool,
  input: JsonObject,
  call: ToolCall,
  { granted }: CallRequest,
  step: Step,
): Promise<Verdict | Clearance> {
  const parsed = await tool.input.safeParseAsync(input);
  if (!parsed.success) {
    return {
      kind: 'refuse',
      output: { outcome: 'error', text: `Bad input for ${tool.name}: ${describeIssues(parsed.error)}` },
    };
  }
  const access = await tool.access(parsed.data as never, call.scope, step);
  return gateOf(step, call.profile, granted).judge({ name: tool.name, input }, access);
}

/** A hook can demand a question, or waive one that no rule demands. */
function questionFor(verdict: Verdict, { permission }: HookDecision): { reason: string; rules: string[] } | undefined {
  if (permission?.decision === 'ask')
    return { reason: permission.reason ?? 'A PreToolUse hook asks for approval.', rules: [] };
  if (verdict.decision !== 'ask') return undefined;
  return permission?.decision === 'allow' && !verdict.firm ? undefined : verdict;
}

function refusalBy({ permission, halt }: HookDecision): Clearance | undefined {
  if (halt === undefined && permission?.decision !== 'deny') return undefined;
  const reason = `A hook denied this call: ${halt ?? permission?.reason ?? 'it gave no reason.'}`;
  return denied(reason, halt ?? (permission?.interrupt ? clip(reason, 2000) : undefined));
}

function denied(text: string, halt?: string): Clearance {
  return { kind: 'refuse', output: { outcome: 'denied', text }, halt };
}

function approvalFor(
  call: ToolCall,
  input: JsonObject,
  question: { reason: string; rules: string[] },
  step: Step,
): PendingApproval {
  const { name } = call.block;
  const shown = redactDeep(input, step.redact);
  const rules = question.rules.join();
  return {
    id: call.at.key,
    session: step.session,
    tool: name,
    label: callLabel({ name, input: shown }),
    input: clip(JSON.stringify(shown), 4000),
    reason: clip(step.redact(question.reason), 500),
    // Rules that are too long to carry, or hold a secret, are not offered. "Always" then allows only this call.
    rules: rules.length <= 2000 && step.redact(rules) === rules ? question.rules : [],
  };
}
