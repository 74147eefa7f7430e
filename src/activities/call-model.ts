import { activityInfo } from '@temporalio/activity';
import type { ModelReport, ModelRequest, ReplyReport } from '../contract/activities.js';
import type { ReplyBlock } from '../contract/blocks.js';
import type { Entry } from '../contract/transcript.js';
import { redactDeep } from '../host/secrets.js';
import { openServerCalls } from '../model/messages.js';
import { type Conversation, callsOf, extend, sizeOf, textOf } from '../policy/conversation.js';
import { looksCut } from '../policy/join-parts.js';
import { callLabel } from '../policy/labels.js';
import { promptTokens } from '../policy/spend.js';
import { oneLine } from '../policy/text.js';
import { checkAnswer } from './answer-schema.js';
import { askModel } from './ask-model.js';
import { append, joinedText, profileOf, storedEntry, whileSaving } from './records.js';
import type { Step } from './step.js';

type ReplyEntry = Extract<Entry, { kind: 'reply' }>;

/** Further calls of one reply go by the tool's name alone, to keep the report small. */
const LABELLED_CALLS = 100;

/** Asks the model once and stores the reply. Whether the reply joins the conversation is the workflow's decision. */
export function callModel(request: ModelRequest, step: Step): Promise<ModelReport> {
  return whileSaving(step, request, obtainReply(request, step));
}

async function obtainReply(request: ModelRequest, step: Step): Promise<ModelReport> {
  const { at, model, maxTokens, effort, window, clear, progress } = request;
  const { attempt } = activityInfo();
  const conversation = await step.conversations.at(step.session, at.head);
  // A first attempt looks too: a worker that was paused may begin it after another has finished the retry.
  const stored = await storedEntry(step, at.key, 'reply');
  if (stored) return report(stored, conversation, request, step);

  // A dead worker could not withdraw its own text. A new request withdraws it too, for readers.
  const stream = `${at.key}.${attempt}`;
  if (attempt > 1) step.feed.emit({ type: 'retry', reason: '' });
  const { costUsd } = progress.totals;
  step.feed.emit({ type: 'request', stream, model, maxTokens, contextTokens: conversation.tokens, window, costUsd });

  const { setup, items } = conversation;
  const facts = { ...(await step.catalogue.facts(model)), window };
  const question = { model, facts, setup, items, maxTokens, effort, clear };
  const answer = await askModel(step, at.key, question, request.allowance, (kind, text) =>
    step.feed.stream({ type: 'delta', stream, kind, text }),
  );
  if (answer.kind === 'interrupted') step.feed.emit({ type: 'retry', reason: '' });
  if (answer.kind !== 'reply') return answer;

  const { reply, streamed, spend } = answer;
  const entry = await append(step, at, {
    kind: 'reply',
    step: at.step,
    model,
    // Asked to go on, a model may find that it had finished after all.
    end: reply.end === 'empty' && request.parts.length > 0 ? 'answer' : reply.end,
    content: reply.content.map((block): ReplyBlock => ('raw' in block ? block : redactDeep(block, step.redact))),
    measured: {
      promptTokens: promptTokens(streamed.usage),
      outputTokens: streamed.usage.outputTokens,
      clearedCalls: clear,
      clearedTokens: streamed.clearedTokens,
      hitWindow: reply.hitWindow,
      oddStop: reply.oddStop,
    },
    spend,
  });
  return report(entry, conversation, request, step);
}

async function report(
  entry: ReplyEntry,
  before: Conversation,
  request: ModelRequest,
  step: Step,
): Promise<ModelReport> {
  const { id, end, model, measured } = entry;
  const text = request.parts.length > 0 ? await joinedText(step, [...request.parts, id]) : textOf(entry.content);
  const verdict = end === 'answer' ? await inspectAnswer(text, entry, request, step) : {};

  if (measured.clearedCalls > before.cleared.calls && measured.clearedTokens > 0) {
    step.feed.emit({ type: 'cleared', calls: measured.clearedCalls, tokens: measured.clearedTokens }, `${id}.cleared`);
  }
  if (['answer', 'calls', 'paused'].includes(end) && verdict.invalid === undefined) {
    step.feed.emit({ type: 'message', step: entry.step, model, text }, id);
  }

  const calls = callsOf(entry).map((call, index) => ({
    label: index < LABELLED_CALLS ? callLabel(call) : call.name.slice(0, 32),
    parallel: before.setup.tools.some((tool) => tool.name === call.name && tool.parallel),
  }));
  return {
    kind: 'reply',
    end,
    preview: oneLine(textOf(entry.content), 200),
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

async function inspectAnswer(
  text: string,
  { measured }: ReplyEntry,
  { at }: ModelRequest,
  step: Step,
): Promise<Pick<ReplyReport, 'invalid' | 'review' | 'warning'>> {
  const { input, parent } = await profileOf(step, at.profile);
  const checked = input.outputSchema && (await checkAnswer(input.outputSchema, text));
  if (checked && 'invalid' in checked) return checked;

  const event = parent === undefined ? 'Stop' : 'SubagentStop';
  const review = step.hooks.has(event, 'deciding') || step.hooks.has(event, 'notifying');
  const doubt = measured.oddStop
    ? `the endpoint gave the unknown stop reason "${measured.oddStop}"`
    : looksCut(text) && 'it ends inside a code fence';
  return { ...(review && { review }), ...(doubt && { warning: `The answer may be cut: ${doubt}.` }) };
}
