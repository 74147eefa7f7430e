/**
 * The recovery state machine: what to do after each model request. docs/reference/recovery.md has its diagram.
 *
 * Every step that asks again uses up something finite (a rung, a remedy or a model), and only a reply that the
 * session can use gives anything back. So a step never loops.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { ModelChain } from '../../contract/activities.js';
import type { ModelError } from '../../contract/outcomes.js';
import type { FailureCode, Recovery, StopFailure } from '../../contract/result.js';
import type { Ladder } from '../../contract/settings.js';
import type { Repair, ReplyEnd } from '../../contract/transcript.js';
import { grouped } from '../text.js';
import { leastRoom, maxTokensFor, roomLeft, rungTokens } from './output-budget.js';

/** How often each remedy may be used on one model, between two usable replies. */
export const REMEDIES = {
  continue: 3,
  split: 2,
  lowerEffort: 1,
  nudge: 2,
  reformat: 2,
  /** One for each part of a continued answer. */
  makeRoom: 4,
  overflow: 6,
  lowerLimit: 8,
  stripThinking: 1,
  stripMedia: 2,
  stripExtras: 1,
  stopClearing: 1,
  /** One for each feature. */
  dropFeature: 2,
} as const;

type Remedy = keyof typeof REMEDIES;
type Model = ModelChain[number];

const STRIP = { thinking: 'stripThinking', media: 'stripMedia', extras: 'stripExtras' } as const;

export interface RecoveryState {
  /** The session's models, with the limits that the endpoint has taught us. */
  chain: ModelChain;
  /** The one in use. Each turn starts at 0. */
  position: number;
  /** Stays where escalation left it, for the whole session. */
  rung: number;
  used: Partial<Record<Remedy, number>>;
  /** The model to come back to, and when. While it is being tried, `fallback` is where to return. */
  coolDown?: { position: number; until: number; lengthMs: number; fallback?: number };
}

export type Outcome =
  { kind: 'reply'; end: ReplyEnd; hitWindow: boolean; invalid?: string } | { kind: 'error'; error: ModelError };

/** The request that had the outcome. */
export interface RequestTerms {
  ladder: Ladder;
  maxTokens: number;
  contextTokens: number;
  /** Whether a compaction could free a useful share of the window. */
  compactable: boolean;
  lowestEffort: boolean;
}

export type NextStep =
  /** Keep the reply. */
  | { type: 'accept' }
  /** Drop the attempt and ask again. The new state says how. */
  | { type: 'resend'; recovery: Recovery }
  /** Say something to the model, after its reply or in place of it. */
  | { type: 'tell'; keepReply: boolean; recovery: Extract<Recovery, { type: Prompted }> }
  /** Shrink the context: by a summary, by dropping history where that fails, or by dropping at once. */
  | { type: 'compact'; how: 'summary' | 'summary_or_drop' | 'drop'; recovery?: Recovery }
  | { type: 'repair'; removed: Repair['removed']; positions?: number[]; recovery: Recovery }
  | { type: 'fail'; error: FailureCode; subtype?: Subtype; details: string };

type Subtype = StopFailure['error_subtype'];

export type Prompted = 'continue' | 'split' | 'nudge' | 'reformat';

export interface Decision {
  state: RecoveryState;
  step: NextStep;
}

export function decide(state: RecoveryState, outcome: Outcome, attempt: RequestTerms): Decision {
  if (outcome.kind === 'error') return afterError(state, outcome.error, attempt);
  const { id } = modelOf(state);
  switch (outcome.end) {
    case 'answer':
    case 'calls':
    case 'paused':
      if (outcome.invalid === undefined) return { state: { ...state, used: {} }, step: { type: 'accept' } };
      return (
        tell(state, 'reformat', true) ??
        downgrade(
          state,
          'invalid_request',
          `The answer does not satisfy outputSchema: ${outcome.invalid}`,
          'output_schema',
        )
      );
    case 'off_schema':
      return (
        tell(state, 'reformat', false) ??
        downgrade(state, 'invalid_request', `The API discarded the replies of ${id}, which did not match their schema.`)
      );
    case 'empty':
      return tell(state, 'nudge', false) ?? downgrade(state, 'unknown', `${id} ended its turn with no answer.`);
    case 'refusal':
      return downgrade(state, 'refusal', `${id} refused to answer.`);
    case 'cut_text':
    case 'cut_call':
    case 'cut_thinking':
      return (
        makeRoom(state, outcome.hitWindow, attempt) ??
        escalate(state, outcome.hitWindow, attempt) ??
        atTheTop(state, outcome.end, attempt) ??
        downgrade(
          state,
          'max_output_tokens',
          `The reply of ${id} was still cut at ${grouped(attempt.maxTokens)} tokens.`,
        )
      );
  }
}

export function modelOf({ chain, position }: RecoveryState): Model {
  const model = chain[position];
  if (!model) throw new RangeError(`The chain has no model ${position}.`);
  return model;
}

export function hasFallback({ chain, position }: RecoveryState): boolean {
  return position + 1 < chain.length;
}

export function mayNudge({ used }: RecoveryState): boolean {
  return (used.nudge ?? 0) < REMEDIES.nudge;
}

/** The one place where output recovery calls for compaction. */
function makeRoom(state: RecoveryState, hitWindow: boolean, attempt: RequestTerms): Decision | undefined {
  const squeezed = hitWindow || attempt.maxTokens < rungTokens(attempt.ladder, state.rung, modelOf(state));
  if (!squeezed || !attempt.compactable) return undefined;
  return use(state, 'makeRoom', { type: 'compact', how: 'summary' });
}

function escalate(state: RecoveryState, hitWindow: boolean, attempt: RequestTerms): Decision | undefined {
  if (hitWindow) return undefined;
  const model = modelOf(state);
  for (let rung = state.rung + 1; rung < attempt.ladder.length; rung++) {
    const to = maxTokensFor(attempt.ladder, rung, model, attempt.contextTokens);
    if (to <= attempt.maxTokens) continue;
    const recovery: Recovery = { type: 'escalate', model: model.id, from: attempt.maxTokens, to };
    return { state: { ...state, rung }, step: { type: 'resend', recovery } };
  }
  return undefined;
}

function atTheTop(state: RecoveryState, end: ReplyEnd, attempt: RequestTerms): Decision | undefined {
  if (end === 'cut_text') return tell(state, 'continue', true);
  if (end === 'cut_call') return tell(state, 'split', false);
  const { id, thinks } = modelOf(state);
  if (!thinks || attempt.lowestEffort) return undefined;
  return use(state, 'lowerEffort', { type: 'resend', recovery: { type: 'lower_effort', model: id } });
}

function afterError(state: RecoveryState, error: ModelError, attempt: RequestTerms): Decision {
  const { id } = modelOf(state);
  const fail = (code: FailureCode): Decision => ({
    state,
    step: { type: 'fail', error: code, details: error.message },
  });
  switch (error.type) {
    case 'transient':
      return downgrade(state, error.code, error.message);
    case 'model_gone':
      return downgrade(state, 'model_not_found', error.message);
    case 'fatal':
      return fail(error.code);
    case 'too_long':
      return overflow(state, error, attempt) ?? fail('context_overflow');
    case 'max_tokens_too_high': {
      const named = error.limit !== undefined && error.limit < attempt.maxTokens ? error.limit : undefined;
      const tokens = Math.max(1, named ?? Math.floor(attempt.maxTokens / 2));
      const recovery: Recovery = { type: 'learn_limit', model: id, limit: 'maxOutput', tokens };
      const lowered = learn(state, { maxOutput: tokens });
      return use(lowered, 'lowerLimit', { type: 'resend', recovery }) ?? fail('invalid_request');
    }
    case 'clearing_refused': {
      const chain = state.chain.map((model) => ({ ...model, clearing: false }));
      const recovery: Recovery = { type: 'repair', model: id, removed: 'clearing' };
      return use({ ...state, chain }, 'stopClearing', { type: 'resend', recovery }) ?? fail('invalid_request');
    }
    case 'feature_refused': {
      const removed = error.feature;
      const step: NextStep = { type: 'repair', removed, recovery: { type: 'repair', model: id, removed } };
      return use(state, 'dropFeature', step) ?? fail('invalid_request');
    }
    case 'bad_block': {
      const removed = error.block;
      // If removing the named media did not help, all of it goes.
      const positions = state.used.stripMedia ? undefined : error.positions;
      const step: NextStep = { type: 'repair', removed, positions, recovery: { type: 'repair', model: id, removed } };
      return use(state, STRIP[removed], step) ?? fail('invalid_request');
    }
  }
}

function overflow(
  state: RecoveryState,
  error: ModelError & { type: 'too_long' },
  attempt: RequestTerms,
): Decision | undefined {
  const model = modelOf(state);
  const window = Math.min(model.window, error.window ?? Infinity);
  const taught = learn(state, { window });
  const recovery: Recovery = { type: 'learn_limit', model: model.id, limit: 'window', tokens: window };

  // Some endpoints count max_tokens against the window. Then the input fits, and only the budget must shrink.
  const room = error.window && error.tokens ? roomLeft(window, error.tokens) : 0;
  if (room >= leastRoom(window) && room < attempt.maxTokens)
    return use(taught, 'overflow', { type: 'resend', recovery });

  const how = state.used.overflow ? 'drop' : 'summary_or_drop';
  return use(taught, 'overflow', { type: 'compact', how, recovery: window < model.window ? recovery : undefined });
}

function downgrade(state: RecoveryState, reason: FailureCode, details: string, subtype?: Subtype): Decision {
  if (!hasFallback(state)) return { state, step: { type: 'fail', error: reason, subtype, details } };
  const next = { ...state, position: state.position + 1, used: {} };
  const recovery: Recovery = { type: 'downgrade', from: modelOf(state).id, to: modelOf(next).id, reason };
  return { state: next, step: { type: 'resend', recovery } };
}

function tell(state: RecoveryState, type: Prompted, keepReply: boolean): Decision | undefined {
  return use(state, type, { type: 'tell', keepReply, recovery: { type, model: modelOf(state).id } });
}

/** Takes `step` if the remedy is not used up. */
function use(state: RecoveryState, remedy: Remedy, step: NextStep): Decision | undefined {
  const times = state.used[remedy] ?? 0;
  if (times >= REMEDIES[remedy]) return undefined;
  return { state: { ...state, used: { ...state.used, [remedy]: times + 1 } }, step };
}

function learn(state: RecoveryState, limits: Partial<Model>): RecoveryState {
  return { ...state, chain: state.chain.with(state.position, { ...modelOf(state), ...limits }) };
}
