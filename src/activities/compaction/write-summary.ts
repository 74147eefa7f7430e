/** Getting a whole summary of a history, however large it is. */
import type { SummaryRequest } from '../../contract/activities.js';
import { calibration } from '../../conversation/compaction.js';
import { historyText, splitText } from '../../conversation/history-text.js';
import { type Conversation, usesEagerInput } from '../../conversation/index.js';
import { textTokens } from '../../conversation/tokens.js';
import type { ModelInput } from '../../model/request.js';
import { noteFor, summaryPrompt } from '../../policy/prompts.js';
import { roomLeft } from '../../policy/recovery/output-budget.js';
import { addSpend, NO_SPEND } from '../../policy/spend.js';
import type { ActivityContext } from '../attempt.js';
import { plainInput, requestText, type TextOutcome } from '../model/request-with-retries.js';

/** Thinking counts against it, so it is far above the length of a good summary. */
const SUMMARY_TOKENS = 16_384;
/** Rounds of summarising the summaries of parts. Each shrinks the text at least threefold. */
const MERGE_ROUNDS = 6;

type Ask = (
  name: string,
  content: Pick<ModelInput, 'setup' | 'items' | 'clear' | 'maxTokens' | 'eagerInput'>,
) => Promise<TextOutcome>;

export async function writeSummary(request: SummaryRequest, activity: ActivityContext): Promise<TextOutcome> {
  const { at, model, effort, window, allowance } = request;
  const conversation = await activity.conversations.at(activity.session, at.head);
  const facts = { ...(await activity.catalogue.facts(model)), window };
  const prompt = summaryPrompt([activity.config.context.summaryInstructions, request.instructions]);

  let spend = NO_SPEND;
  const ask: Ask = async (name, content) => {
    const answer = await requestText(activity, `${at.key}.${name}`, { model, facts, effort, ...content }, allowance);
    spend = addSpend(spend, answer.spend);
    return answer;
  };

  const whole = await inPlace(conversation, prompt, request, ask);
  // Another form of request helps where this one was too long or got no usable text, but not where the model is down.
  const hopeless =
    whole &&
    'problem' in whole &&
    (activity.signal.aborted || ['transient', 'model_gone'].includes(whole.error?.type ?? ''));
  const answer = whole && ('text' in whole || hopeless) ? whole : await inParts(conversation, prompt, request, ask);
  return { ...answer, spend };
}

/** The session's own request with one more message, so that it is read from the cache. */
async function inPlace(
  conversation: Conversation,
  prompt: string,
  { window, tokens, maxOutput, turn }: SummaryRequest,
  ask: Ask,
): Promise<TextOutcome | undefined> {
  const { setup, items, cleared } = conversation;
  const wanted = Math.min(SUMMARY_TOKENS, maxOutput);
  const room = roomLeft(window, tokens + textTokens(prompt));
  if (room < Math.min(wanted, window / 10)) return undefined;
  const question = noteFor('notice', turn, prompt);
  return ask('whole', {
    setup,
    items: [...items, question],
    clear: cleared.calls,
    maxTokens: Math.min(wanted, room),
    eagerInput: usesEagerInput(conversation),
  });
}

/** The history as text, with no tools on offer: piece by piece, and then the pieces' summaries together. */
async function inParts(
  conversation: Conversation,
  prompt: string,
  request: SummaryRequest,
  ask: Ask,
): Promise<TextOutcome> {
  const { setup, items, cleared } = conversation;
  const free =
    request.window / calibration({ conversation, tokens: request.tokens }) - textTokens(setup.system + prompt);
  const maxTokens = Math.floor(Math.min(SUMMARY_TOKENS, request.maxOutput, free / 5));
  if (maxTokens < 100) return { spend: NO_SPEND, problem: 'the window is too small for a summary' };

  let text = historyText(items, cleared.calls);
  for (let round = 0; round < MERGE_ROUNDS; round++) {
    const pieces = splitText(text, free * 0.7);
    const summaries: string[] = [];
    for (const [index, piece] of pieces.entries()) {
      const what = `${round === 0 ? 'the conversation' : 'summaries of the conversation, in order'}, part ${index + 1} of ${pieces.length}`;
      const modelInput = plainInput(setup.system, `Here is ${what}:\n<history>\n${piece}\n</history>\n\n${prompt}`);
      const answer = await ask(`part-${round}-${index}`, { ...modelInput, maxTokens });
      if ('problem' in answer || pieces.length === 1) return answer;
      summaries.push(answer.text);
    }
    text = summaries.join('\n\n');
  }
  return { spend: NO_SPEND, problem: 'the summaries of its parts did not get short enough to merge' };
}
