import { activityInfo } from '@temporalio/activity';
import type { ModelReport, ModelRequest, ReplyReport } from '../contract/activities.js';
import type { Entry } from '../contract/transcript.js';
import { redactDeep } from '../host/secrets.js';
import { openServerCalls } from '../model/messages.js';
import { requestTokens } from '../model/stream.js';
import { type Conversation, callsOf, extend, sizeOf, textOf, usesEagerInput } from '../policy/conversation.js';
import { looksCut } from '../policy/join-parts.js';
import { callLabel } from '../policy/labels.js';
import { malformedCallResult } from '../policy/prompts.js';
import { oneLine } from '../policy/text.js';
import { checkAnswer } from './answer-schema.js';
import { askModel } from './ask-model.js';
import { append, joinedText, profileOf, storedEntry, whileSaving } from './records.js';
import type { Step } from './step.js';
import { callsAt, storeResult } from './tool-call.js';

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
  const eagerInput = usesEagerInput(conversation);
  const question = { model, facts, setup, items, maxTokens, effort, clear, eagerInput };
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
    // A model that adds nothing, however often it is asked, may have finished just at the limit.
    end: reply.end === 'empty' && request.parts.length > 0 && !request.mayAskAgain ? 'answer' : reply.end,
    // A call is stored as it was written, since it runs from here. Its copies are masked where they leave.
    content: reply.content.map((block) =>
      block.type === 'text' ? { ...block, text: step.redact(block.text) } : block,
    ),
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

  if (callsOf(entry).some(({ malformed }) => malformed)) await refuseMalformed(entry, request, step);

  const calls = callsOf(entry).map((call, index) => ({
    label: index < LABELLED_CALLS ? callLabel(redactDeep(call, step.redact)) : call.name.slice(0, 32),
    parallel: before.setup.tools.some((tool) => tool.name === call.name && tool.parallel),
  }));
  return {
    kind: 'reply',
    end,
    preview: oneLine(step.redact(textOf(entry.content)), 200),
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
async function refuseMalformed({ id }: ReplyEntry, { at }: ModelRequest, step: Step): Promise<void> {
  for (const call of await callsAt(step, { ...at, head: id })) {
    const { id: callId, name: tool, malformed } = call.block;
    if (!malformed) continue;
    step.feed.emit({ type: 'tool_start', callId, tool, label: tool, input: {} }, `${call.at.key}.start`);
    await storeResult(step, call, { outcome: 'error', text: malformedCallResult });
  }
}

async function inspectAnswer(
  text: string,
  entry: ReplyEntry,
  { at }: ModelRequest,
  step: Step,
): Promise<Pick<ReplyReport, 'invalid' | 'review' | 'warning'>> {
  const { input, parent } = await profileOf(step, at.profile);
  const checked = input.outputSchema && (await checkAnswer(input.outputSchema, text));
  if (checked && 'invalid' in checked) return checked;

  const event = parent === undefined ? 'Stop' : 'SubagentStop';
  const review = step.hooks.has(event, 'deciding') || step.hooks.has(event, 'notifying');
  const doubt = doubtAbout(text, entry);
  return { ...(review && { review }), ...(doubt && { warning: `The answer may be cut: ${doubt}.` }) };
}

function doubtAbout(text: string, { measured, content }: ReplyEntry): string | undefined {
  if (measured.oddStop) return `the endpoint gave the unknown stop reason "${measured.oddStop}"`;
  if (!/\S/.test(textOf(content)))
    return 'it reached the output limit, and the model added nothing when asked to go on';
  return looksCut(text) ? 'it ends inside a code fence' : undefined;
}
