/**
 * Stage 1: whether a call may begin. Its input is checked, and then `PreToolUse` hooks, permission rules,
 * `PermissionRequest` hooks and a person have their say, in that order. Nobody can override a deny rule.
 */
import type { CallRequest } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import { describeIssues } from '../../contract/input.js';
import type { Verdict } from '../../contract/permissions.js';
import type { PendingApproval } from '../../contract/result.js';
import type { HookDecision } from '../../hooks/index.js';
import { callLabel } from '../../policy/labels.js';
import { clip } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import type { RegisteredTool } from '../../tools/index.js';
import type { ActivityContext } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { gateOf } from '../workspace.js';
import { type Amendments, hookFields, type ToolCall } from './call.js';
import type { FinishedCall } from './record.js';

/** A call that is refused is finished: the refusal is its result. */
type Authorisation =
  { kind: 'allowed'; amendments: Amendments } | { kind: 'ask'; approval: PendingApproval } | FinishedCall;

/** Holds an input against the tool's schema and the permission rules. It runs again if a hook rewrites the input. */
type Judge = (input: JsonObject) => Promise<Verdict | FinishedCall>;

/** Why a person must decide, and what "always" would allow. */
type Need = Pick<PendingApproval, 'reason' | 'rules'>;

export async function authorise(
  tool: RegisteredTool,
  call: ToolCall,
  { granted, answer }: CallRequest,
  activity: ActivityContext,
): Promise<Authorisation> {
  const judge = judgeFor(tool, call, granted, activity);
  if (answer) return afterAnswer(answer, judge, call, activity);

  const first = await judge(call.block.input);
  if ('kind' in first) return first;
  const hooks = await new SessionHooks(activity, call.spec, call.at).decide(
    'PreToolUse',
    hookFields(call, call.block.input),
  );
  const verdict = refusalBy(hooks) ?? (hooks.updatedInput ? await judge(hooks.updatedInput) : first);
  const amendments = { input: hooks.updatedInput, context: hooks.context.length > 0 ? hooks.context : undefined };

  const need = 'kind' in verdict ? undefined : approvalNeeded(verdict, hooks);
  return need ? seekApproval(need, amendments, judge, call, activity) : unlessDenied(verdict, amendments);
}

async function seekApproval(
  need: Need,
  amendments: Amendments,
  judge: Judge,
  call: ToolCall,
  activity: ActivityContext,
): Promise<Authorisation> {
  if (gateOf(activity, call.spec).mode === 'dontAsk') return denied(`${need.reason} Nobody is asked in dontAsk mode.`);

  const { tool_use_id: _, ...fields } = hookFields(call, amendments.input ?? call.block.input);
  const hooks = await new SessionHooks(activity, call.spec, call.at).decide('PermissionRequest', fields);
  const refusal = refusalBy(hooks);
  if (refusal) return refusal;
  if (hooks.permission?.decision === 'allow') {
    const { updatedInput: input } = hooks;
    return input ? unlessDenied(await judge(input), { ...amendments, input }) : { kind: 'allowed', amendments };
  }

  // The amendments are stored while the call waits, so that what runs is what was approved.
  const { value } = await activity.store.putOnce(activity.session, amendmentsKey(call), amendments);
  return { kind: 'ask', approval: approvalFor(call, value.input ?? call.block.input, need, activity) };
}

async function afterAnswer(
  { allow, reason }: NonNullable<CallRequest['answer']>,
  judge: Judge,
  call: ToolCall,
  activity: ActivityContext,
): Promise<Authorisation> {
  if (!allow) return denied(`The user denied this call.${reason ? ` Their reason: ${activity.redact(reason)}` : ''}`);
  const amendments = (await activity.store.getValue<Amendments>(activity.session, amendmentsKey(call))) ?? {};
  // The operator may have added a deny rule while the call waited.
  return unlessDenied(await judge(amendments.input ?? call.block.input), amendments);
}

function judgeFor(
  tool: RegisteredTool,
  call: ToolCall,
  granted: string[] | undefined,
  activity: ActivityContext,
): Judge {
  return async (input) => {
    const parsed = await tool.input.safeParseAsync(input);
    if (!parsed.success) {
      const text = `Bad input for ${tool.name}: ${describeIssues(parsed.error)}`;
      return { kind: 'finished', output: { outcome: 'error', text } };
    }
    const access = await tool.access(parsed.data as never, call.scope);
    return gateOf(activity, call.spec, granted).judge({ name: tool.name, input }, access);
  };
}

/** A hook can demand an approval, or waive one that no rule demands. */
function approvalNeeded(verdict: Verdict, { permission }: HookDecision): Need | undefined {
  if (verdict.decision === 'deny') return undefined;
  if (permission?.decision === 'ask')
    return { reason: permission.reason ?? 'A PreToolUse hook asks for approval.', rules: [] };
  if (verdict.decision !== 'ask') return undefined;
  return permission?.decision === 'allow' && !verdict.firm ? undefined : verdict;
}

function unlessDenied(verdict: Verdict | FinishedCall, amendments: Amendments): Authorisation {
  if ('kind' in verdict) return verdict;
  return verdict.decision === 'deny' ? denied(verdict.reason) : { kind: 'allowed', amendments };
}

function refusalBy({ permission, halt }: HookDecision): FinishedCall | undefined {
  if (halt === undefined && permission?.decision !== 'deny') return undefined;
  const reason = `A hook denied this call: ${halt ?? permission?.reason ?? 'it gave no reason.'}`;
  return denied(reason, halt ?? (permission?.interrupt ? clip(reason, 2000) : undefined));
}

function denied(text: string, halt?: string): FinishedCall {
  return { kind: 'finished', output: { outcome: 'denied', text }, halt };
}

function amendmentsKey({ at }: ToolCall): string {
  return `${at.key}.ask`;
}

function approvalFor(call: ToolCall, input: JsonObject, need: Need, activity: ActivityContext): PendingApproval {
  const { name } = call.block;
  const shown = redactDeep(input, activity.redact);
  const rules = need.rules.join();
  return {
    id: call.at.key,
    session: activity.session,
    tool: name,
    label: callLabel({ name, input: shown }),
    input: clip(JSON.stringify(shown), 4000),
    reason: clip(activity.redact(need.reason), 500),
    // Rules that are too long to carry, or hold a secret, are not offered. "Always" then allows only this call.
    rules: rules.length <= 2000 && activity.redact(rules) === rules ? need.rules : [],
  };
}
