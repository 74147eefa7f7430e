/** What a chat is told, in Markdown. Only the model's own words keep their markup. */
import type { EventBody } from '../../contract/events.js';
import type { PendingCall } from '../../contract/pages.js';
import {
  type FailureCode,
  failedToOpen,
  type PendingApproval,
  type Recovery,
  type Source,
  type TurnEnd,
} from '../../contract/result.js';
import type { Question } from '../../contract/waiting.js';
import { asMarkdownText, sourceLabel, withUnseenNamed } from '../../policy/labels.js';
import { clip, grouped, oneLine } from '../../policy/text.js';
import { WORD_JOINER } from '../markdown.js';

/** Begins the id of a schedule's message, by which a turn that nobody waits for is known. */
export const SCHEDULED = 'scheduled-';

/** An answer that is only this is not posted. */
export const NOTHING_TO_SAY = 'NO_REPLY';

const CAUSES: Partial<Record<FailureCode, string>> = {
  rate_limit: "the model's rate limit was reached",
  overloaded: 'the model is overloaded',
  server_error: "the model's service is failing",
  authentication_failed: 'the API key was refused',
  billing_error: 'the account has a billing problem',
  model_not_found: 'the model does not exist',
  max_output_tokens: 'the reply was too long',
  refusal: 'the model declined',
  context_overflow: 'the conversation is too long',
  max_steps: 'the limit of steps was reached',
  budget_exceeded: 'the budget is spent',
  stuck: 'the work was going in circles',
};

/** Where to write again would only fail again. */
const ADVICE: Partial<Record<FailureCode, string>> = {
  model_not_found: 'Choose another with `/model NAME`.',
  context_overflow: 'Begin a new one with `/new`.',
};

const causeOf = (code: FailureCode): string => CAUSES[code] ?? `of an error (${code.replaceAll('_', ' ')})`;

/** Each begins a message of its own, unless it is empty. */
export function endTexts(end: TurnEnd): string[] {
  if (end.outcome === 'failed') {
    const { error, error_details } = end.failure;
    const details = asMarkdownText(clip(error_details, 1000));
    if (failedToOpen(end)) return [`I could not begin, so your message was not read.\n\n${details}`];
    return [`I had to stop, because ${causeOf(error)}. ${ADVICE[error] ?? 'Write again to go on.'}\n\n${details}`];
  }
  // The model takes its text so far as said. That may end inside a code block, so the notice is apart.
  if (end.outcome === 'interrupted') return [answerText(end.text), 'Stopped.'];
  const sources = end.sources?.map((source) => `- ${sourceText(source)}`) ?? [];
  return [[answerText(end.text), sources.join('\n')].filter(Boolean).join('\n\n')];
}

function sourceText(source: Source): string {
  const { url, title = url } = source;
  if (!url || !title) return asMarkdownText(sourceLabel(source));
  return `[${asMarkdownText(oneLine(title, 200))}](<${url.replace(/[\s<>\\]/g, encodeURIComponent)}>)`;
}

export function answerText(text: string): string {
  return text.trim() === NOTHING_TO_SAY ? '' : text;
}

/** Of the events that need no other to be understood. Empty for those that a chat is spared. */
export function noticeText(event: EventBody): string {
  if (event.type === 'recovery') return asMarkdownText(recoveryText(event.recovery));
  if (event.type === 'warning') return `Warning: ${asMarkdownText(clip(event.message, 1000))}`;
  if (event.type !== 'approval_answered') return '';
  return `${event.allow ? 'Allowed' : 'Denied'}${event.sender ? ` by ${asMarkdownText(event.sender)}` : ''}.`;
}

function recoveryText(recovery: Recovery): string {
  if (recovery.type === 'downgrade')
    return `I have changed from ${recovery.from} to ${recovery.to}, because ${causeOf(recovery.reason)}.`;
  if (recovery.type !== 'compact') return '';
  const what = recovery.layer === 2 ? 'summarised' : 'dropped';
  return `I have ${what} the older part of this conversation, from ${grouped(recovery.before)} to ${grouped(recovery.after)} tokens.`;
}

/** It shows the whole input, since what is allowed must have been seen. */
export function approvalText(
  { tool, reason, rules }: Omit<PendingApproval, 'input'>,
  input: PendingCall['input'],
): string {
  // A field's name is the model's choice too, so an unusual one goes inside the block.
  const fields = Object.entries(input).map(([name, value]) =>
    /^[\w-]{1,64}$/.test(name)
      ? `${asMarkdownText(name)}:\n${codeBlock(typeof value === 'string' && value.trim() ? value : JSON.stringify(value))}`
      : codeBlock(JSON.stringify({ [name]: value })),
  );
  const always = rules.length > 0 ? [`"Always allow" would cover:\n${codeBlock(rules.join('\n'))}`] : [];
  const inline = (text: string): string => asMarkdownText(spelledOut(text.replace(/\s+/g, ' ')));
  // The reason can quote the call. It comes last, so that no mark in it can pair with one in a block.
  return [`May I use **${inline(tool)}**?`, ...fields, ...always, inline(reason)].join('\n\n');
}

export function questionText(questions: Question[]): string {
  const texts = questions.map(({ question, options }) => {
    const lines = options.map(
      ({ label, description }, index) =>
        `${index + 1}. ${asMarkdownText([label, description].filter(Boolean).join(': '))}`,
    );
    return [asMarkdownText(question), ...lines].join('\n');
  });
  const several = questions.some(({ multiSelect }) => multiSelect)
    ? ' For several options, put commas between them.'
    : '';
  return [...texts, `Your next message is the answer.${several}`].join('\n\n');
}

/** No text can close it. Long runs of backticks are parted, so that the fence stays short enough to repeat in each piece. */
function codeBlock(text: string): string {
  const visible = spelledOut(text).replace(/`{9}(?=`)/g, `$&${WORD_JOINER}`);
  const longest = (visible.match(/`+/g) ?? []).reduce((most, { length }) => Math.max(most, length), 2);
  const fence = '`'.repeat(longest + 1);
  return `${fence}\n${visible}\n${fence}`;
}

function spelledOut(text: string): string {
  return withUnseenNamed(text, (hex) => `\\u{${hex}}`);
}
