/**
 * A model request under Temporal's retries. A crash raises the attempt number too, so API failures are counted in
 * the store: only they use up the allowance, and a dead worker never causes a downgrade.
 */
import { ApplicationFailure, activityInfo } from '@temporalio/activity';
import type { Spend } from '../contract/models.js';
import type { Allowance, ModelError } from '../contract/outcomes.js';
import { type Reply, readReply } from '../model/reply.js';
import { buildRequest, type Question } from '../model/request.js';
import { contextTokens, type Listener, type Streamed, streamReply } from '../model/stream.js';
import { callsOf, textOf } from '../policy/conversation.js';
import { noteFor } from '../policy/prompts.js';
import { retryDelayMs } from '../policy/retry.js';
import { addSpend, costOf, NO_SPEND } from '../policy/spend.js';
import { type Step, wasInterrupted } from './step.js';

const WEB_SEARCH_USD = 0.01;

interface Failure {
  error: ModelError;
  spend: Spend;
  at: number;
  /** Set unless the allowance ended with this failure. */
  retryAt?: number;
}

/** `spend` covers the failed tries too. */
export type Answer = { spend: Spend } & (
  | { kind: 'reply'; reply: Reply; streamed: Streamed }
  | { kind: 'error'; error: ModelError }
  | { kind: 'interrupted' }
);

/** Throws a retryable failure while the allowance lasts. */
export async function askModel(
  step: Step,
  key: string,
  question: Question,
  allowance: Allowance,
  onDelta?: Listener['onDelta'],
): Promise<Answer> {
  const failures = await failuresSoFar(step, key);
  const spentBefore = failures.map(({ spend }) => spend).reduce((sum, spend) => addSpend(sum, spend), NO_SPEND);
  const last = failures.at(-1);
  if (last && last.retryAt === undefined) return { kind: 'error', error: last.error, spend: spentBefore };
  // A resume can cut Temporal's wait short, but the endpoint's retry-after still holds.
  if (last?.retryAt && last.retryAt - Date.now() > 100) throw tryAgain(last.error, last.retryAt - Date.now());

  const { streamed, reply, spend } = await request(step, key, question, onDelta);
  const total = addSpend(spentBefore, spend);
  if (reply) return { kind: 'reply', reply, streamed, spend: total };
  if (step.signal.aborted && wasInterrupted()) return { kind: 'interrupted', spend: total };
  step.signal.throwIfAborted();

  const error = { ...streamed.error, message: step.redact(streamed.error?.message ?? '') } as ModelError;
  const at = Date.now();
  const past = { failures: failures.length + 1, elapsedMs: at - (failures[0]?.at ?? at) };
  const delayMs = retryDelayMs(error, allowance, past, Math.random());
  const failure: Failure = { error, spend, at, retryAt: delayMs === undefined ? undefined : at + delayMs };
  await step.store.claim(step.session, failureKey(key, failures.length), failure);
  if (onDelta) step.feed.emit({ type: 'retry', reason: error.message, delayMs });
  if (delayMs !== undefined) throw tryAgain(error, delayMs);
  return { kind: 'error', error, spend: total };
}

export type TextAnswer = { spend: Spend } & ({ text: string } | { problem: string; error?: ModelError });

/** For work that needs only a whole text. The answer is stored, so another attempt does not ask again. */
export async function askForText(
  step: Step,
  key: string,
  question: Question,
  allowance: Allowance,
): Promise<TextAnswer> {
  const stored = await step.store.getClaim<TextAnswer>(step.session, `${key}.text`);
  if (stored) return stored;
  const answer = await askModel(step, key, question, allowance);
  const { spend } = answer;
  if (answer.kind === 'interrupted') return { spend, problem: 'it was interrupted' };
  if (answer.kind === 'error') return { spend, problem: answer.error.message, error: answer.error };
  const { end, content } = answer.reply;
  const problem = end.startsWith('cut') ? 'the reply was cut' : `the reply was no text, but ${end}`;
  const outcome = end === 'answer' ? { text: step.redact(textOf(content).trim()) } : { problem };
  return (await step.store.claim<TextAnswer>(step.session, `${key}.text`, { spend, ...outcome })).value;
}

/** One user message, with no tools. */
export function plainQuestion(system: string, text: string): Pick<Question, 'setup' | 'items'> {
  return {
    setup: { system, tools: [], serverTools: [] },
    items: [noteFor('notice', 0, text)],
  };
}

async function request(
  step: Step,
  key: string,
  question: Question,
  onDelta: Listener['onDelta'],
): Promise<{ streamed: Streamed; reply?: Reply; spend: Spend }> {
  const { model, facts, maxTokens, items } = question;
  const { signal } = step;
  const started = performance.now();
  const streamed = await step.throttle(signal, () =>
    streamReply(step.model, buildRequest(question), step.config.retry, { signal, onDelta }),
  );
  const spend = {
    usage: streamed.usage,
    costUsd: costOf(streamed.usage, facts.price, contextTokens(streamed)) + streamed.webSearches * WEB_SEARCH_USD,
  };
  const takenIds = new Set(items.flatMap(callsOf).map(({ id }) => id));
  const asked = { maxTokens, window: facts.window, protocol: facts.toolProtocol, key, takenIds };
  const reply = streamed.error ? undefined : readReply(streamed, asked);
  const outcome = reply?.end ?? (signal.aborted ? 'aborted' : (streamed.error?.type ?? 'unknown'));
  step.telemetry.request({ model, outcome, spend, durationMs: performance.now() - started });
  return { streamed, reply, spend };
}

async function failuresSoFar(step: Step, key: string): Promise<Failure[]> {
  const failures: Failure[] = [];
  while (activityInfo().attempt > 1) {
    const failure = await step.store.getClaim<Failure>(step.session, failureKey(key, failures.length));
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
