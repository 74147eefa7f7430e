/** What hooks decide, and how the decisions of several add up. */
import type { JsonObject } from '../contract/blocks.js';
import type { HookEvent } from '../contract/hooks.js';

export interface HookDecision {
  /** The reason, from exit 2 or `decision: "block"`. On Stop and SubagentStop, `additionalContext` counts too. */
  block?: string;
  /** `continue: false`, with its `stopReason`. It outranks the rest. */
  halt?: string;
  /** For the model. */
  context: string[];
  /** For the user: `systemMessage`, and errors that block nothing. */
  notices: string[];
  /** On PreToolUse and PermissionRequest, where a block is given as a deny. */
  permission?: { decision: 'allow' | 'ask' | 'deny'; reason?: string; interrupt?: boolean };
  updatedInput?: JsonObject;
  updatedOutput?: unknown;
}

export function isStop(event: HookEvent): boolean {
  return event === 'Stop' || event === 'SubagentStop';
}

/** The strictest permission wins. Of several rewrites, that of the hook listed last does. */
export function combine(event: HookEvent, parts: Partial<HookDecision>[]): HookDecision {
  const combined: HookDecision = {
    context: parts.flatMap((part) => part.context ?? []),
    notices: parts.flatMap((part) => part.notices ?? []),
  };
  const halt = joined(parts.map((part) => part.halt));
  const block = joined(parts.map((part) => part.block));
  const permission = strictest(parts.flatMap((part) => part.permission ?? []));
  const updatedInput = parts.findLast((part) => part.updatedInput)?.updatedInput;
  const updatedOutput = parts.findLast((part) => part.updatedOutput !== undefined)?.updatedOutput;
  if (halt) combined.halt = halt;
  if (block && !(halt && isStop(event))) combined.block = block;
  if (permission) combined.permission = permission;
  if (updatedInput && permission?.decision !== 'deny') combined.updatedInput = updatedInput;
  if (updatedOutput !== undefined) combined.updatedOutput = updatedOutput;
  return combined;
}

/** Whether the decision stops what the event is about. */
export function refuses({ halt, block, permission }: HookDecision): boolean {
  return halt !== undefined || block !== undefined || permission?.decision === 'deny';
}

/** One hook's two answers about one call. The second can object and add, but cannot allow or overrule a rewrite. */
export function withSecondOpinion(event: HookEvent, first: HookDecision, second: HookDecision): HookDecision {
  const permission = second.permission?.decision === 'allow' ? undefined : second.permission;
  const both = combine(event, [{ ...second, permission }, first]);
  return { ...both, context: [...new Set(both.context)], notices: [...new Set(both.notices)] };
}

function strictest(permissions: NonNullable<HookDecision['permission']>[]): HookDecision['permission'] {
  for (const decision of ['deny', 'ask', 'allow'] as const) {
    const agreeing = permissions.filter((permission) => permission.decision === decision);
    if (agreeing.length === 0) continue;
    const reason = joined(agreeing.map((permission) => permission.reason));
    const interrupt = agreeing.some((permission) => permission.interrupt);
    return { decision, ...(reason && { reason }), ...(interrupt && { interrupt }) };
  }
  return undefined;
}

function joined(texts: (string | undefined)[]): string {
  return texts.filter(Boolean).join('\n');
}
