/**
 * The activity that asks the model. Begin with `callModel`; `request-with-retries.ts` deals with a failing endpoint.
 *
 * The reply is stored under the request's key before it is reported. If the worker dies before that write, the request is
 * made again. If it dies after, the retry finds the reply and asks nothing.
 */

import { activityInfo } from '@temporalio/activity';
import type { ModelReport, ModelRequest, ReplyReport } from '../../contract/activities.js';
import type { Spend } from '../../contract/models.js';
import type { Entry } from '../../contract/transcript.js';
import { type Conversation, callsOf, extend, sizeOf, textOf, usesEagerInput } from '../../conversation/index.js';
import { looksCut } from '../../conversation/join-parts.js';
import { openServerCalls } from '../../model/messages.js';
import { requestTokens } from '../../model/stream.js';
import { callLabel } from '../../policy/labels.js';
import { malformedCallResult } from '../../policy/prompts.js';
import { oneLine } from '../../policy/text.js';
import type { ActivityContext } from '../attempt.js';
import { callsAt } from '../tools/call.js';
import { storeResult } from '../tools/record.js';
import { appendEntry, joinedText, loadSpec, storedEntry, whileSavingProgress, withReferences } from '../transcript.js';
import { checkAnswer } from './answer-schema.js';
import { requestWithRetries } from './request-with-retries.js';

type ReplyEntry = Extract<Entry, { kind: 'reply' }>;

/** Further calls of one reply go by the tool's name alone, to keep the report small. */
const LABELLED_CALLS = 100;

/** Asks the model once and stores the reply. Whether the reply joins the conversation is the workflow's decision. */
export function callModel(request: ModelRequest, activity: ActivityContext): Promise<ModelReport> {
  return whileSavingProgress(activity, request, obtainReply(request, activity));
}

async function obtainReply(request: ModelRequest, activity: ActivityContext): Promise<ModelReport> {
  const { at, model, maxTokens, effort, window, clear, progress } = request;
  const { attempt } = activityInfo();
  const conversation = await activity.conversations.at(activity.session, at.head);
  // A first attempt looks too: a worker that was paused may begin it after another has finished the retry.
  const stored = await storedEntry(activity, at.key, 'reply');
  if (stored) return report(stored, conversation, request, activity);

  // A dead worker could not withdraw its own text. A new request withdraws it too, for readers.
  const stream = `${at.key}.${attempt}`;
  if (attempt > 1) activity.feed.emit({ type: 'retry', reason: '' });
  const facts = { ...(await activity.catalogue.facts(model)), window };
  const { costUsd, usage } = progress.totals;
  const unpricedRequests = (usage.unpricedRequests ?? 0) + (facts.price ? 0 : 1);
  activity.feed.emit({
    type: 'request',
    stream,
    model,
    maxTokens,
    contextTokens: conversation.tokens,
    window,
    costUsd,
    ...(unpricedRequests > 0 && { unpricedRequests }),
  });

  const { setup, items } = conversation;
  const eagerInput = usesEagerInput(conversation);
  // An endpoint with no price for cache writes may not know of the long cache either.
  const longCache = request.longCache && facts.price?.cacheWrite !== undefined;
  const modelInput = { model, facts, setup, items, maxTokens, effort, clear, eagerInput, longCache };
  const answer = await requestWithRetries(activity, at.key, modelInput, request.allowance, (kind, text) =>
    activity.feed.stream({ type: 'delta', stream, kind, text }),
  );
  if (answer.kind === 'interrupted') return keepInterrupted(answer, conversation, request, activity);
  if (answer.kind === 'error') return answer;

  const { reply, streamed, spend } = answer;
  const entry = await appendEntry(activity, at, {
    kind: 'reply',
    step: at.step,
    model,
    // A model that adds nothing, however often it is asked, may have finished just at the limit.
    end: reply.end === 'empty' && request.parts.length > 0 && !request.mayAskAgain ? 'answer' : reply.end,
    content: reply.content.map((block) => {
      if (block.type === 'tool_use') return withReferences(block, activity);
      return block.type === 'text' ? { ...block, text: activity.redact(block.text) } : block;
    }),
    measured: {
      promptTokens: requestTokens(streamed),
      outputTokens: streamed.usage.outputTokens,
      clearedCalls: clear,
      clearedTokens: streamed.clearedTokens,
      hitWindow: reply.hitWindow,
      oddStop: reply.oddStop,
      eagerInput,
    },
    spend,
  });
  return report(entry, conversation, request, activity);
}

/** The text is stored as a cut reply. Watchers get it with the turn's end, which also marks it as interrupted. */
async function keepInterrupted(
  { text, spend }: { text: string; spend: Spend },
  before: Conversation,
  { at, model }: ModelRequest,
  activity: ActivityContext,
): Promise<ModelReport> {
  if (!/\S/.test(text)) return { kind: 'interrupted', spend };
  const { calls: clearedCalls, tokens: clearedTokens } = before.cleared;
  const eagerInput = usesEagerInput(before);
  const entry = await appendEntry(
    activity,
    { ...at, key: `${at.key}.interrupted` },
    {
      kind: 'reply',
      step: at.step,
      model,
      end: 'cut_text',
      content: [{ type: 'text', text: activity.redact(text.toWellFormed()) }],
      measured: { promptTokens: 0, outputTokens: 0, clearedCalls, clearedTokens, hitWindow: false, eagerInput },
      spend,
    },
  );
  return { kind: 'interrupted', spend, kept: { head: entry.id, size: sizeOf(extend(before, entry)) } };
}

async function report(
  entry: ReplyEntry,
  before: Conversation,
  request: ModelRequest,
  activity: ActivityContext,
): Promise<ModelReport> {
  const { id, end, model, measured } = entry;
  const text = request.parts.length > 0 ? await joinedText(activity, [...request.parts, id]) : textOf(entry.content);
  const verdict = end === 'answer' ? await inspectAnswer(text, entry, request, activity) : {};

  if (measured.clearedCalls > before.cleared.calls && measured.clearedTokens > 0) {
    activity.feed.emit(
      { type: 'cleared', calls: measured.clearedCalls, tokens: measured.clearedTokens },
      `${id}.cleared`,
    );
  }
  if (['answer', 'calls', 'paused'].includes(end) && verdict.invalid === undefined) {
    activity.feed.emit({ type: 'message', step: entry.step, model, text }, id);
  }

  if (callsOf(entry).some(({ malformed }) => malformed)) await refuseMalformed(entry, request, activity);

  const calls = callsOf(entry).map((call, index) => ({
    label: index < LABELLED_CALLS ? callLabel(call) : call.name.slice(0, 32),
    parallel: before.setup.tools.some((tool) => tool.name === call.name && tool.parallel),
  }));
  return {
    kind: 'reply',
    end,
    preview: oneLine(activity.redact(textOf(entry.content)), 200),
    ...(calls.length > 0 && { calls }),
    ...(openServerCalls([entry]).length > 0 && { serverBusy: true }),
    ...verdict,
    head: id,
    size: sizeOf(extend(before, entry)),
    promptTokens: measured.promptTokens,
    hitWindow: measured.hitWindow,
    spend: entry.spend,
  };
}

/** A call that has its result is never begun, so no hook, rule or tool meets input that the model did not mean. */
async function refuseMalformed({ id }: ReplyEntry, { at }: ModelRequest, activity: ActivityContext): Promise<void> {
  for (const call of await callsAt(activity, { ...at, head: id })) {
    const { id: callId, name: tool, malformed } = call.block;
    if (!malformed) continue;
    activity.feed.emit({ type: 'tool_start', callId, tool, label: tool, input: {} }, `${call.at.key}.start`);
    await storeResult(activity, call, { outcome: 'error', text: malformedCallResult });
  }
}

async function inspectAnswer(
  text: string,
  entry: ReplyEntry,
  { at }: ModelRequest,
  activity: ActivityContext,
): Promise<Pick<ReplyReport, 'invalid' | 'review' | 'warning'>> {
  const { input, parent } = await loadSpec(activity, at.profile);
  const checked = input.outputSchema && (await checkAnswer(input.outputSchema, text));
  if (checked && 'invalid' in checked) return checked;

  const event = parent === undefined ? 'Stop' : 'SubagentStop';
  const review = activity.hooks.has(event, 'deciding') || activity.hooks.has(event, 'notifying');
  const warning = whyItMayBeCut(text, entry);
  return { ...(review && { review }), ...(warning && { warning: `The answer may be cut: ${warning}.` }) };
}

function whyItMayBeCut(text: string, { measured, content }: ReplyEntry): string | undefined {
  if (measured.oddStop) return `the endpoint gave the unknown stop reason "${measured.oddStop}"`;
  if (!/\S/.test(textOf(content)))
    return 'it reached the output limit, and the model added nothing when asked to go on';
  return looksCut(text) ? 'it ends inside a code fence' : undefined;
}
