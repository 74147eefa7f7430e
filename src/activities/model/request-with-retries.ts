/**
 * A model request under Temporal's retries. A crash raises the attempt number too, so API failures are counted in
 * the store: only they use up the allowance, and a dead worker never causes a downgrade.
 */

import { ApplicationFailure, activityInfo } from '@temporalio/activity';
import type { ModelFacts, Spend, Usage } from '../../contract/models.js';
import type { ModelError, RetryAllowance } from '../../contract/outcomes.js';
import { callsOf, textOf } from '../../conversation/index.js';
import { type Asked, type Reply, readReply, textSoFar } from '../../model/reply.js';
import { buildRequest, type ModelInput } from '../../model/request.js';
import { contextTokens, type Listener, type Streamed, streamReply } from '../../model/stream.js';
import { noteFor } from '../../policy/prompts.js';
import { retryDelayMs } from '../../policy/recovery/retry.js';
import { addSpend, NO_SPEND } from '../../policy/spend.js';
import { type ActivityContext, wasInterrupted } from '../attempt.js';
import { itemsWithSecrets } from '../transcript.js';

const WEB_SEARCH_USD = 0.01;
/** A write to the 1-hour cache costs this many times plain input. */
const LONG_CACHE_WRITE = 2;
/** Every token of US-only inference costs this many times the list price. */
const US_ONLY = 1.1;

interface Failure {
  error: ModelError;
  spend: Spend;
  at: number;
  /** Time since the first failure that went into waiting and asking. Time with no worker alive is not in it. */
  elapsedMs?: number;
  /** Set unless the allowance ended with this failure. */
  retryAt?: number;
}

/** `spend` covers the failed tries too. */
export type RequestOutcome = { spend: Spend } & (
  | { kind: 'reply'; reply: Reply; streamed: Streamed }
  | { kind: 'error'; error: ModelError }
  /** `text` is what the reply had said so far. */
  | { kind: 'interrupted'; text: string }
);

/** Throws a retryable failure while the allowance lasts. */
export async function requestWithRetries(
  activity: ActivityContext,
  key: string,
  modelInput: ModelInput,
  allowance: RetryAllowance,
  onDelta?: Listener['onDelta'],
): Promise<RequestOutcome> {
  const failures = await failuresSoFar(activity, key);
  const spentBefore = failures.map(({ spend }) => spend).reduce((sum, spend) => addSpend(sum, spend), NO_SPEND);
  const last = failures.at(-1);
  if (last && last.retryAt === undefined) return { kind: 'error', error: last.error, spend: spentBefore };
  // A resume can cut Temporal's wait short, but the endpoint's retry-after still holds.
  if (last?.retryAt && last.retryAt - Date.now() > 100) throw tryAgain(last.error, last.retryAt - Date.now());

  const began = Date.now();
  const { streamed, reply, spend, asked } = await sendOnce(activity, key, modelInput, onDelta);
  const total = addSpend(spentBefore, spend);
  if (reply) return { kind: 'reply', reply, streamed, spend: total };
  if (activity.signal.aborted && wasInterrupted())
    return { kind: 'interrupted', text: textSoFar(streamed, asked), spend: total };
  activity.signal.throwIfAborted();

  const error = { ...streamed.error, message: activity.redact(streamed.error?.message ?? '') } as ModelError;
  const at = Date.now();
  const elapsedMs = last?.retryAt ? (last.elapsedMs ?? 0) + (last.retryAt - last.at) + (at - began) : 0;
  const delayMs = retryDelayMs(error, allowance, { failures: failures.length + 1, elapsedMs }, Math.random());
  const failure: Failure = { error, spend, at, elapsedMs, retryAt: delayMs === undefined ? undefined : at + delayMs };
  await activity.store.putOnce(activity.session, failureKey(key, failures.length), failure);
  if (onDelta) activity.feed.emit({ type: 'retry', reason: error.message, delayMs });
  if (delayMs !== undefined) throw tryAgain(error, delayMs);
  return { kind: 'error', error, spend: total };
}

export type TextOutcome = { spend: Spend } & ({ text: string } | { problem: string; error?: ModelError });

/** For work that needs only a whole text. The answer is stored, so another attempt does not ask again. */
export async function requestText(
  activity: ActivityContext,
  key: string,
  modelInput: ModelInput,
  allowance: RetryAllowance,
): Promise<TextOutcome> {
  const stored = await activity.store.getValue<TextOutcome>(activity.session, `${key}.text`);
  if (stored) return stored;
  const answer = await requestWithRetries(activity, key, modelInput, allowance);
  const { spend } = answer;
  if (answer.kind === 'interrupted') return { spend, problem: 'it was interrupted' };
  if (answer.kind === 'error') return { spend, problem: answer.error.message, error: answer.error };
  const { end, content } = answer.reply;
  const problem = end.startsWith('cut') ? 'the reply was cut' : `the reply was no text, but ${end}`;
  const outcome = end === 'answer' ? { text: activity.redact(textOf(content).trim()) } : { problem };
  return (await activity.store.putOnce<TextOutcome>(activity.session, `${key}.text`, { spend, ...outcome })).value;
}

/** One user message, with no tools. */
export function plainInput(system: string, text: string): Pick<ModelInput, 'setup' | 'items'> {
  return {
    setup: { system, tools: [], serverTools: [] },
    items: [noteFor('notice', 0, text)],
  };
}

async function sendOnce(
  activity: ActivityContext,
  key: string,
  modelInput: ModelInput,
  onDelta: Listener['onDelta'],
): Promise<{ streamed: Streamed; reply?: Reply; spend: Spend; asked: Asked }> {
  const { model, facts, maxTokens, items } = modelInput;
  const { signal } = activity;
  const request = buildRequest({ ...modelInput, items: itemsWithSecrets(items, activity) });
  const started = performance.now();
  const streamed = await activity.throttle(signal, () =>
    streamReply(activity.model, request, activity.config.retry, { signal, onDelta }),
  );
  const spend = spendOf(streamed, modelInput);
  const takenIds = new Set(items.flatMap(callsOf).map(({ id }) => id));
  const asked = { maxTokens, window: facts.window, protocol: facts.toolProtocol, key, takenIds };
  const reply = streamed.error ? undefined : readReply(streamed, asked);
  const outcome = reply?.end ?? (signal.aborted ? 'aborted' : (streamed.error?.type ?? 'unknown'));
  activity.telemetry.request({ model, outcome, spend, durationMs: performance.now() - started });
  return { streamed, reply, spend, asked };
}

function spendOf(streamed: Streamed, { facts: { price }, longCache }: ModelInput): Spend {
  const { usage, webSearches, region, error } = streamed;
  const searches = webSearches * WEB_SEARCH_USD;
  if (!price) {
    const wasBilled = !error || usage.inputTokens + usage.outputTokens > 0;
    return { usage: wasBilled ? { ...usage, unpricedRequests: 1 } : usage, costUsd: searches };
  }
  const rates = longCache ? { ...price, cacheWrite: price.input * LONG_CACHE_WRITE } : price;
  const listed = costOf(usage, rates, contextTokens(streamed));
  return { usage, costUsd: listed * (region === 'us' ? US_ONLY : 1) + searches };
}

/** `prompt` decides the rate. It is less than the usage where that sums several passes over the context. */
function costOf(usage: Usage, price: NonNullable<ModelFacts['price']>, prompt: number): number {
  const { input, output, cacheRead = input, cacheWrite = input, longPrompt } = price;
  const factor = longPrompt && prompt > longPrompt.over ? longPrompt.factor : 1;
  const perMillion =
    usage.inputTokens * input +
    usage.outputTokens * output +
    usage.cacheReadTokens * cacheRead +
    usage.cacheWriteTokens * cacheWrite;
  return (perMillion * factor) / 1e6;
}

async function failuresSoFar(activity: ActivityContext, key: string): Promise<Failure[]> {
  const failures: Failure[] = [];
  while (activityInfo().attempt > 1) {
    const failure = await activity.store.getValue<Failure>(activity.session, failureKey(key, failures.length));
    if (!failure) break;
    failures.push(failure);
  }
  return failures;
}

function failureKey(key: string, index: number): string {
  return `${key}.failure-${index}`;
}

function tryAgain(error: ModelError, delayMs: number): ApplicationFailure {
  const type = 'code' in error ? error.code : error.type;
  return ApplicationFailure.create({
    message: error.message,
    type,
    nextRetryDelay: Math.ceil(delayMs),
    category: 'BENIGN',
  });
}
