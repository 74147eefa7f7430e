/**
 * Telling from an error that the prompt does not fit the model's window. Servers and gateways share no code for this,
 * and some answer with a 500, so it goes by their words.
 */
import type { ModelError } from '../contract/outcomes.js';
import type { ErrorFacts } from './error-facts.js';

const anyOf = (...patterns: RegExp[]): RegExp => new RegExp(patterns.map(({ source }) => source).join('|'), 'i');

const WINDOW = /\bcontext (size|limit|length|window)\b|\bmax(imum)? (model|prompt|sequence|(allowed )?input) len/i;
const EXCESS = /\bexceed|\b(too (long|large|small)|(longer|greater|larger) than|overflow|reduce|however|but the)\b/i;
const TOO_LONG = anyOf(
  /\b(prompt|input|conversation)( \(\d+ tokens\))?( is)? too long\b/,
  /\b(prompt|input)( token count| tokens?| length)?( of \d+| \(\d+\))? exceeds? (the )?(max|(configured )?limit)/,
  /\bexceeded model token limit\b|\brange of input length\b|\breduce the length of the messages\b/,
  /\binputs` tokens \+ `max new tokens\b|\bcontext overflow|\bContextWindowExceeded/,
  /\btoo many input tokens\b|\btokens in the prompt cannot exceed\b/,
  /\brequest json values limit exceeded\b/,
);
/** These count tokens too, but over time. A summary would lose history for nothing. */
const THROTTLED = /\brate ?limit|\bthrottl|\bquota\b|\b(per|a) (min|minute|hour|day)\b|\bTP[MD]\b|\bplease wait\b/i;

/** In each list, the first pattern that matches gives the figure. */
const WINDOW_SIZE = [
  /\bn ctx\W+(\d+)/i,
  /\b(?:context|prompt|model|input) (?:size|length|window)(?: is| of)(?: only)? (\d+)/i,
  /\b(?:context (?:size|length|window)|tokens allowed) \(?(\d+)/i,
  /\b(\d+) maximum context\b/i,
  /\b(?:token limit:|limit of|should be \[1,|must be <=) (\d+)/i,
  /\d(?: tokens)? > (\d+)/,
];
const PROMPT_SIZE = [
  /\bn prompt tokens\W+(\d+)/i,
  // vLLM stops counting at the limit, and then says "at least".
  /(?<!at least )\b(\d+) (?:input tokens|`inputs` tokens|(?:tokens )?(?:in|from) (?:the|your) (?:input )?(?:messages|prompt))/i,
  /\b(\d+)(?: tokens| \+ \d+)? > \d/,
  /\b(?:request|requested tokens|input|prompt|input length|token count) \((?:length )?(\d+)/i,
  /\b(?:requested(?: about|:)?|resulted in|contains|has|token count of|input length) (\d+)\b(?! output)/i,
];

/** A refusal need only name the window. Any other failure must also say that it was exceeded. */
export function fullWindow({ type, words, message }: ErrorFacts, isRefusal: boolean): ModelError | undefined {
  const text = `${type} ${words}`.replaceAll('_', ' ').replace(/(?<=\d),(?=\d{3})/g, '');
  const isFull = TOO_LONG.test(text) || (WINDOW.test(text) && (isRefusal || EXCESS.test(text)));
  if (!isFull || THROTTLED.test(text)) return undefined;

  const figure = (patterns: RegExp[]): number | undefined =>
    patterns.map((pattern) => Number(pattern.exec(text)?.[1])).find(Boolean);
  const counted = figure(PROMPT_SIZE);
  // OpenRouter gives the sum of the prompt and `max_tokens`, and then its parts.
  const output = figure([/\b(\d+) in the output\b/]) ?? 0;
  return { type: 'too_long', tokens: counted && counted - output, window: figure(WINDOW_SIZE), message };
}
