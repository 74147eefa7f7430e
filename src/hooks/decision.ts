/** What hooks decide: Claude Code's rules for one handler's exit code and output, and how several decisions add up. */

import { z } from 'zod';
import type { JsonObject } from '../contract/blocks.js';
import type { HookEvent } from '../contract/hooks.js';
import { grouped, messageOf, startOf } from '../policy/text.js';
import { buriedRefusal, mayHoldAnswer, type Refusal } from './buried-refusal.js';
import type { Outcome } from './handlers.js';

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

/** Characters in one message. The figure is Claude Code's. */
const LONGEST_TEXT = 10_000;

const ASKS_PERMISSION: HookEvent[] = ['PreToolUse', 'PermissionRequest'];
const CAN_BLOCK: HookEvent[] = [
  'UserPromptSubmit',
  'PostToolUse',
  'PostToolUseFailure',
  'Stop',
  'SubagentStop',
  'PreCompact',
];
const TAKES_PLAIN_TEXT: HookEvent[] = ['SessionStart', 'UserPromptSubmit'];
const TAKES_NO_CONTEXT: HookEvent[] = ['PermissionRequest', 'PreCompact'];
const MISSING_FILE = /no such file or directory|can(no|')t open|: not found$/im;
const ALONE = 'should print one valid JSON object alone.';
/** Fields whose values are for a tool or a reader, and may hold anything. */
const PAYLOAD_KEY = /^(updated|additional|system)/i;

// Scripts often print null for a field that they have no value for.
const message = z.string().transform(bounded).nullish();
const toolInput = z.record(z.string(), z.unknown()).nullish();

const hookOutput = z.object({
  continue: z.boolean().nullish(),
  stopReason: message,
  systemMessage: message,
  decision: z.enum(['approve', 'block']).nullish(),
  reason: message,
  permissionDecision: z.null('expected this inside hookSpecificOutput').optional(),
  hookSpecificOutput: z
    .object({
      hookEventName: z.string(),
      additionalContext: message,
      permissionDecision: z.enum(['allow', 'ask', 'defer', 'deny']).nullish(),
      permissionDecisionReason: message,
      updatedInput: toolInput,
      updatedToolOutput: z.unknown().optional(),
      decision: z
        .object({
          behavior: z.enum(['allow', 'deny']),
          updatedInput: toolInput,
          message,
          interrupt: z.boolean().nullish(),
        })
        .nullish(),
    })
    .nullish(),
});

type HookOutput = z.output<typeof hookOutput>;
type Part = Partial<HookDecision>;

export interface ReadHook {
  event: HookEvent;
  name: string;
  /** Whether the session waits for the hook. One that it does not wait for decides nothing. */
  decides: boolean;
  onFailure?: 'continue' | 'block';
}

interface Reading {
  state: 'done' | 'blocked' | 'failed' | 'timed_out';
  message?: string;
  decision: HookDecision;
}

export function readOutcome(hook: ReadHook, outcome: Outcome): Reading {
  if (outcome.kind !== 'exited') return failure(hook, outcome.kind, outcome.message);
  const { code } = outcome;
  const [stdout, stderr] = [outcome.stdout.trim(), outcome.stderr.trim()];
  const { output, mistake } = parseOutput(hook.event, stdout);
  const exited = `exited with code ${code}${stderr && `: ${stderr}`}`;
  if (code === 2) {
    // An interpreter that cannot find its script exits with 2 as well, and would hold the turn open for nothing.
    const scriptIsMissing = isStop(hook.event) && stdout === '' && MISSING_FILE.test(stderr);
    if (scriptIsMissing || !canBlock(hook)) return failure(hook, 'failed', exited);
    const reason = output?.hookSpecificOutput?.permissionDecisionReason || output?.reason || bounded(stderr);
    const rest = output ? fields(hook, { ...output, decision: null, hookSpecificOutput: withoutVerdict(output) }) : [];
    return success(hook, [blocking(hook, reason), ...rest]);
  }
  const heard = output ? fields(hook, output) : [];
  const refusal = hook.decides && !hasVerdict(output) ? refusalIn(hook, stdout, stderr, Boolean(output)) : undefined;
  const honoured = refusal ? honour(hook, refusal) : [];
  if (honoured.length > 0) return success(hook, [...heard, ...honoured]);
  if (mistake) return failure(hook, 'failed', code === 0 ? mistake : exited);
  if (output) return success(hook, heard);
  if (code !== 0) return failure(hook, 'failed', exited);
  if (!hook.decides || stdout === '') return success(hook, []);
  if (TAKES_PLAIN_TEXT.includes(hook.event)) return success(hook, [{ context: [bounded(stdout)] }]);
  return success(hook, mayHoldAnswer(stdout) ? [{ notices: [`${label(hook)} ${ALONE} Its JSON was ignored.`] }] : []);
}

function parseOutput(event: HookEvent, stdout: string): { output?: HookOutput; mistake?: string } {
  if (!stdout.startsWith('{') || !stdout.endsWith('}')) return {};
  let json: unknown;
  try {
    json = JSON.parse(stdout);
  } catch (error) {
    return { mistake: `gave malformed JSON: ${messageOf(error)}` };
  }
  const { data: output, error } = hookOutput.safeParse(json);
  if (!output) {
    const issues = error.issues.map((issue) => `${issue.path.join('.')}: ${issue.message}`);
    return { mistake: `gave JSON of the wrong shape: ${issues.join('; ')}` };
  }
  const named = output.hookSpecificOutput?.hookEventName ?? event;
  if (named !== event) return { mistake: `answered for ${named}; expected hookEventName "${event}"` };
  return { output };
}

function hasVerdict({ continue: goesOn, decision, hookSpecificOutput: specific }: HookOutput = {}): boolean {
  return goesOn === false || Boolean(decision || specific?.permissionDecision || specific?.decision);
}

function refusalIn({ event }: ReadHook, stdout: string, stderr: string, isJson: boolean): Refusal | undefined {
  // Text that is meant as context may well quote a refusal, in its middle.
  const isContext = TAKES_PLAIN_TEXT.includes(event) && !/^\{|\}$/.test(stdout);
  const text = isJson ? withoutPayloads(stdout) : stdout;
  const printed = isContext ? undefined : buriedRefusal(text, { anyDenial: ASKS_PERMISSION.includes(event) });
  // Under `set -x` a shell traces lines that only mention a refusal.
  return printed ?? buriedRefusal(stderr.replace(/^\++ .*$/gm, ''));
}

function withoutPayloads(json: string): string {
  try {
    return JSON.stringify(JSON.parse(json), (key, value) => (PAYLOAD_KEY.test(key) ? undefined : value));
  } catch {
    // It is nested too deeply to be written out again.
    return json;
  }
}

function honour(hook: ReadHook, refusal: Refusal): Part[] {
  const reason = refusal.reason && bounded(refusal.reason);
  const notice = { notices: [`${label(hook)} ${ALONE} Its refusal was honoured.`] };
  if (refusal.kind === 'halt') return [notice, { halt: reason || `Stopped by hook ${hook.name}.` }];
  if (refusal.kind === 'deny') return canBlock(hook) ? [notice, blocking(hook, reason)] : [];
  return hook.event === 'PreToolUse' ? [notice, { permission: { decision: 'ask', reason } }] : [];
}

function fields(hook: ReadHook, output: HookOutput): Part[] {
  const { event } = hook;
  const specific = output.hookSpecificOutput;
  const parts: Part[] = output.systemMessage && event !== 'StopFailure' ? [{ notices: [output.systemMessage] }] : [];
  if (!hook.decides) return parts;
  if (output.continue === false) parts.push({ halt: output.stopReason || `Stopped by hook ${hook.name}.` });
  if (output.decision === 'block' && canBlock(hook)) {
    const lacksReason = isStop(event) && !output.reason;
    parts.push(
      lacksReason
        ? { notices: [`${label(hook)} blocked without a reason, and was ignored.`] }
        : blocking(hook, output.reason),
    );
  }
  if (specific?.additionalContext && !TAKES_NO_CONTEXT.includes(event)) {
    parts.push(isStop(event) ? { block: specific.additionalContext } : { context: [specific.additionalContext] });
  }
  if (event === 'PreToolUse') {
    const given = specific?.permissionDecision ?? (output.decision === 'approve' ? 'allow' : undefined);
    const reason = specific?.permissionDecisionReason ?? output.reason ?? undefined;
    if (given === 'deny') parts.push(blocking(hook, reason));
    else if (given) parts.push({ permission: { decision: given === 'defer' ? 'ask' : given, reason } });
    parts.push({ updatedInput: specific?.updatedInput ?? undefined });
  }
  if (event === 'PermissionRequest' && specific?.decision) {
    const { behavior, message, interrupt, updatedInput } = specific.decision;
    if (behavior === 'allow')
      parts.push({ permission: { decision: 'allow' }, updatedInput: updatedInput ?? undefined });
    else parts.push(blocking(hook, message), { permission: { decision: 'deny', interrupt: interrupt === true } });
  }
  if (event === 'PostToolUse') parts.push({ updatedOutput: specific?.updatedToolOutput ?? undefined });
  return parts;
}

/** Exit 2 has given the verdict already. */
function withoutVerdict({ hookSpecificOutput }: HookOutput): HookOutput['hookSpecificOutput'] {
  return hookSpecificOutput && { ...hookSpecificOutput, permissionDecision: null };
}

function success(hook: ReadHook, parts: Part[]): Reading {
  const decision = combine(hook.event, parts);
  const denial = decision.permission?.decision === 'deny' ? decision.permission.reason : undefined;
  const message = decision.halt ?? decision.block ?? denial;
  return message === undefined ? { state: 'done', decision } : { state: 'blocked', message, decision };
}

function failure(hook: ReadHook, kind: Exclude<Outcome['kind'], 'exited'>, what: string): Reading {
  const message = bounded(`${label(hook)} ${what}`);
  const parts: Part[] = [{ notices: [message] }];
  if (hook.onFailure === 'block' && canBlock(hook) && !isStop(hook.event)) parts.push(blocking(hook, message));
  if (kind !== 'failed' && hook.decides && hook.event === 'PreToolUse') {
    parts.push({ permission: { decision: 'ask', reason: message } });
  }
  return { state: kind === 'timed_out' ? kind : 'failed', message, decision: combine(hook.event, parts) };
}

function canBlock({ event, decides }: ReadHook): boolean {
  return decides && (CAN_BLOCK.includes(event) || ASKS_PERMISSION.includes(event));
}

function blocking(hook: ReadHook, given?: string | null): Part {
  const reason = given || `Blocked by hook ${hook.name}.`;
  return ASKS_PERMISSION.includes(hook.event) ? { permission: { decision: 'deny', reason } } : { block: reason };
}

function label({ event, name }: ReadHook): string {
  return `The ${event} hook ${name}`;
}

function bounded(text: string): string {
  const cut = text.length - LONGEST_TEXT;
  return startOf(text, LONGEST_TEXT) + (cut > 0 ? `\n[${grouped(cut)} more characters were cut]` : '');
}

function isStop(event: HookEvent): boolean {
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
