/**
 * Runs the hooks of an event and adds up what they decide. It knows nothing of Temporal. Begin with `Hooks.run`;
 * `handlers.ts` runs one hook, and `decision.ts` has Claude Code's rules for exit codes and output.
 */

import { type ConfiguredHook, configuredHooks, isEnabled } from '../config/hooks.js';
import { ConfigError, type LoadedConfig } from '../config/loaded.js';
import type { JsonObject } from '../contract/blocks.js';
import type { EventBody } from '../contract/events.js';
import { type FunctionHook, HOOK_EVENTS, type HookEvent, type HookInput, isDeciding } from '../contract/hooks.js';
import { messageOf, oneLine } from '../policy/text.js';
import { type Environment, redactDeep, redactor } from '../secrets/index.js';
import { withAnySignal } from '../system/signals.js';
import type { Workspace } from '../workspace/index.js';
import { combine, type HookDecision, type ReadHook, readOutcome, refuses, withSecondOpinion } from './decision.js';
import { callFunction, type Outcome, postEvent, runCommand } from './handlers.js';
import { compileMatcher, isToolEvent, overlooksAppend } from './matcher.js';

export type { HookDecision };

/** The session waits for `deciding` handlers. `notifying` ones are those of notify-only events, and `async` ones. */
type Lane = 'deciding' | 'notifying';

interface RunContext {
  signal: AbortSignal;
  /** Where `command` handlers run. */
  workspace: Workspace;
  /** Whether the tool call fits a handler's `if`. Where that cannot be told, the handler runs. */
  matchesRule?(rule: string): Promise<boolean>;
  onProgress(event: Extract<EventBody, { type: 'hook' }>): void;
}

interface Hook extends ReadHook {
  /** Equal for handlers that would do the same thing. */
  identity: unknown;
  rule?: string;
  timeout?: number;
  statusMessage?: string;
  /** The name under which the event fits the hook's matcher, if it does. */
  match(fields: JsonObject): string | undefined;
  /** Its matcher fits every tool, so it may check the name itself, against Claude Code's names or ours. */
  overlooksAppend: boolean;
  start(input: HookInput, signal: AbortSignal, workspace: Workspace): Promise<Outcome>;
}

/** Characters in a progress event's message. */
const LONGEST_PROGRESS = 500;

export class Hooks {
  readonly #hooks: Hook[];
  readonly #redact: (text: string) => string;

  /** `env` is given to commands. `headerEnv` names the proxies, and is what `allowedEnvVars` may read. */
  constructor(loaded: LoadedConfig, env: Record<string, string>, functions: FunctionHook[], headerEnv: Environment) {
    this.#hooks = [
      ...configuredHooks(loaded).map((hook) => fromConfig(hook, env, headerEnv)),
      ...functions.map(fromFunction),
    ]
      .filter((hook) => isEnabled(loaded.config, hook.name))
      .filter((hook) => hook.rule === undefined || isToolEvent(hook.event));
    this.#redact = redactor(loaded.secrets);
  }

  /** Cheap. `fields`, the event's own, are tested against matchers when given. */
  has(event: HookEvent, lane: Lane, fields?: JsonObject): boolean {
    return this.#matching(event, lane, fields).length > 0;
  }

  /** Runs the matching handlers in parallel. Throws only on abort, once their processes have been ended. */
  async run(input: HookInput, lane: Lane, context: RunContext): Promise<HookDecision> {
    const chosen = new Map<unknown, Hook>();
    for (const hook of this.#matching(input.hook_event_name, lane, input)) {
      if (!chosen.has(hook.identity) && (await fitsRule(hook, context))) chosen.set(hook.identity, hook);
    }
    context.signal.throwIfAborted();
    const decisions = await Promise.all([...chosen.values()].map((hook) => this.#consult(hook, input, context)));
    context.signal.throwIfAborted();
    return combine(input.hook_event_name, decisions);
  }

  #matching(event: HookEvent, lane: Lane, fields?: JsonObject): Hook[] {
    return this.#hooks.filter(
      (hook) =>
        hook.event === event && hook.decides === (lane === 'deciding') && (!fields || hook.match(fields) !== undefined),
    );
  }

  /** A guard that matches every tool may test for `Write` itself and so miss `Append`. It is asked under both names. */
  async #consult(hook: Hook, input: HookInput, context: RunContext): Promise<HookDecision> {
    const first = await this.#runOne(hook, asMatched(hook, input), context);
    const asksTwice = input.tool_name === 'Append' && hook.decides && hook.overlooksAppend;
    if (!asksTwice || refuses(first) || context.signal.aborted) return first;
    // With the same `event_id`, the hook could skip the second question as a repeat.
    const asWrite = { ...input, event_id: `${input.event_id}-write`, tool_name: 'Write', perdure_tool_name: 'Append' };
    return withSecondOpinion(hook.event, first, await this.#runOne(hook, asWrite, context));
  }

  async #runOne(hook: Hook, input: HookInput, { signal, workspace, onProgress }: RunContext): Promise<HookDecision> {
    const report = (state: Parameters<typeof onProgress>[0]['state'], message?: string): void => {
      const text = message ? { message: oneLine(message, LONGEST_PROGRESS) } : {};
      onProgress({ type: 'hook', event: hook.event, name: hook.name, state, ...text });
    };
    report('started', hook.statusMessage);
    const outcome = await withinTimeout(hook, signal, (bounded) => hook.start(input, bounded, workspace));
    // Masking comes before reading, which cuts long texts. A rewritten input is for the tool, and stays as it was given.
    const { state, message, decision } = readOutcome(hook, redactDeep(outcome, this.#redact));
    report(state, message);
    if (!decision.updatedInput) return decision;
    return { ...decision, updatedInput: readOutcome(hook, outcome).decision.updatedInput };
  }
}

/** A script that was written for Claude Code's `Write` often checks the tool's name again itself. */
function asMatched(hook: Hook, input: HookInput): HookInput {
  const name = isToolEvent(hook.event) ? hook.match(input) : undefined;
  return !name || name === input.tool_name ? input : { ...input, tool_name: name, perdure_tool_name: input.tool_name };
}

function fromConfig(hook: ConfiguredHook, env: Record<string, string>, headerEnv: Environment): Hook {
  const { event, name, handler, folder } = hook;
  const { name: _, if: rule, timeout, statusMessage, ...action } = handler;
  return {
    event,
    name,
    rule,
    timeout,
    statusMessage,
    onFailure: handler.onFailure,
    decides: isDeciding(event) && !(handler.type === 'command' && handler.async),
    identity: JSON.stringify([action, folder]),
    match: compileMatcher(event, hook.matcher),
    overlooksAppend: overlooksAppend(event, hook.matcher),
    start: (input, signal, workspace) =>
      handler.type === 'command'
        ? runCommand(handler, input, { workspace, env, folder, signal })
        : postEvent(handler, input, { env: headerEnv, signal }),
  };
}

function fromFunction(hook: FunctionHook, index: number): Hook {
  const { event, timeout, name = `${event}-function-${index + 1}` } = hook;
  try {
    if (!HOOK_EVENTS.includes(event)) throw new Error(`expected one of these events: ${HOOK_EVENTS.join(', ')}`);
    if (timeout !== undefined && !(timeout > 0)) throw new Error('expected a timeout above 0 seconds');
    return {
      event,
      name,
      timeout,
      decides: isDeciding(event),
      identity: hook,
      match: compileMatcher(event, hook.matcher),
      overlooksAppend: overlooksAppend(event, hook.matcher),
      start: (input, signal) => callFunction(hook, input, signal),
    };
  } catch (error) {
    throw new ConfigError(`The hook ${name} is invalid: ${messageOf(error)}`);
  }
}

async function fitsRule({ rule }: Hook, { matchesRule }: RunContext): Promise<boolean> {
  return rule === undefined || matchesRule === undefined || matchesRule(rule).catch(() => true);
}

async function withinTimeout(
  hook: Hook,
  outer: AbortSignal,
  run: (signal: AbortSignal) => Promise<Outcome>,
): Promise<Outcome> {
  const seconds = timeoutOf(hook);
  const late = new AbortController();
  // A longer delay would overflow the timer, and fire at once.
  const timer = setTimeout(() => late.abort(), Math.min(seconds * 1000, 2 ** 31 - 1));
  try {
    outer.throwIfAborted();
    return await withAnySignal([outer, late.signal], run);
  } catch (error) {
    if (outer.aborted) return { kind: 'failed', message: 'was interrupted' };
    if (late.signal.aborted) return { kind: 'timed_out', message: `timed out after ${seconds} s` };
    return { kind: 'failed', message: `failed: ${messageOf(error)}` };
  } finally {
    clearTimeout(timer);
  }
}

/** In seconds. The figures are Claude Code's. */
function timeoutOf({ event, timeout }: Hook): number {
  if (event === 'SessionEnd') return Math.min(timeout ?? 1.5, 60);
  return timeout ?? (event === 'UserPromptSubmit' ? 30 : 600);
}
