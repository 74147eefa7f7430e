/**
 * The 400s that a changed request avoids. A repair removes things for good, so it needs evidence: an error code, a
 * path to the thing, or else a whole word that names it.
 */
import type { ModelError } from '../contract/outcomes.js';
import type { ErrorFacts } from './error-facts.js';
import { fullWindow } from './full-window.js';
import type { ApiBlock, ApiMessage } from './messages.js';
import { type ApiRequest, asksForEagerInput } from './request.js';

interface Placed {
  block: ApiBlock;
  path: string;
  role: ApiMessage['role'];
}

const MEDIA_CODE = /^(image|media|document)_/;
/** The words that blame each kind of block. */
const MEDIA_WORDS: Record<string, RegExp> = {
  image: /\b(images?|image_url|media_type)\b/i,
  document: /\b(pdfs?|(?<!(json|xml|html|yaml) )documents?|media_type)\b/i,
};
/** The fields of a reply's blocks that every endpoint takes back. */
const PLAIN_FIELDS = ['type', 'text', 'id', 'name', 'input'];

export function mendable(facts: ErrorFacts, request: ApiRequest): ModelError | undefined {
  const { words, message, paths } = facts;
  if (asksForEagerInput(request) && /\beager_input_streaming\b/.test(words))
    return { type: 'feature_refused', feature: 'eager_input', message };
  if (request.body.context_management && /context[_-]management|anthropic-beta|clear_tool_uses/i.test(words))
    return { type: 'clearing_refused', message };
  if (paths.length > 0 && !paths.some((path) => path.startsWith('messages.'))) return undefined;

  const blocks = placed(request.body.messages);
  return (
    (paths.length === 0 ? (fullWindow(facts, true) ?? maxTokensTooHigh(facts)) : undefined) ??
    badThinking(facts) ??
    badMedia(facts, blocks) ??
    badExtras(facts, blocks)
  );
}

export function refusesSearch({ words, paths }: ErrorFacts, { body }: ApiRequest): boolean {
  const index = body.tools?.findIndex(({ type }) => String(type).startsWith('web_search')) ?? -1;
  if (index < 0) return false;
  if (paths.length > 0) return paths.every((path) => isWithin(path, `tools.${index}`));
  return /\bweb[ _-]?search(_\d+)?\b/i.test(words);
}

function maxTokensTooHigh({ words, message }: ErrorFacts): ModelError | undefined {
  if (!/\b(max_tokens|maximum tokens)\b/.test(words) || /\bbudget_tokens\b/.test(words)) return undefined;
  const named =
    /(?:>|<=|at most|limit of|(?:less than or )?equal to|maximum(?: value)?(?: of| is)?|range.*\[\d+,) ?`?(\d+)/;
  const limit = Number(named.exec(words.replace(/(?<=\d),(?=\d{3})/g, ''))?.[1]) || undefined;
  return { type: 'max_tokens_too_high', limit, message };
}

function badThinking({ words, message }: ErrorFacts): ModelError | undefined {
  const blamed = /\bsignature\b|thinking.*cannot be modified|final block.*thinking|`data` in `redacted_thinking`/i;
  return blamed.test(words) ? { type: 'bad_block', block: 'thinking', message } : undefined;
}

function badMedia({ code, words, paths, message }: ErrorFacts, blocks: Placed[]): ModelError | undefined {
  const media = blocks.filter(({ block }) => block.type === 'image' || block.type === 'document');
  const blamed = paths.map((path) => path.replaceAll('.tool_result', ''));
  const where = (test: (mediaPath: string, path: string) => boolean): number[] =>
    media.flatMap(({ path: mediaPath }, position) => (blamed.some((path) => test(mediaPath, path)) ? [position] : []));

  const named = where((mediaPath, path) => isWithin(path, mediaPath));
  if (named.length > 0) return { type: 'bad_block', block: 'media', positions: named, message };
  const isNamedIn = (text: string, { block }: Placed): boolean => MEDIA_WORDS[block.type]?.test(text) === true;
  const suspects = media.filter((one) => MEDIA_CODE.test(code) || isNamedIn(words, one));
  if (suspects.length === 0) return undefined;
  const inside = where(isWithin);
  if (inside.length > 0) return { type: 'bad_block', block: 'media', positions: inside, message };
  // A gateway may number the blocks in its own way, but then its path still names the kind of block.
  const unplaced = paths.length === 0 || MEDIA_CODE.test(code) || suspects.some((one) => isNamedIn(paths.join(), one));
  if (!unplaced) return undefined;
  const some = suspects.length < media.length && { positions: suspects.map((one) => media.indexOf(one)) };
  return { type: 'bad_block', block: 'media', ...some, message };
}

/** One endpoint or model may refuse what another sent. */
function badExtras({ words, paths, message }: ErrorFacts, blocks: Placed[]): ModelError | undefined {
  const passedOn = blocks.filter(({ role, block }) => role === 'assistant' && hasExtras(block));
  const blamed =
    passedOn.some((extra) => paths.some((path) => isWithin(path, extra.path))) ||
    (passedOn.length > 0 && /\b(citations?|encrypted_(content|index)|server_tool_use|\w+_tool_result)\b/.test(words));
  return blamed ? { type: 'bad_block', block: 'extras', message } : undefined;
}

function hasExtras(block: ApiBlock): boolean {
  if (block.type.endsWith('thinking')) return false;
  return !['text', 'tool_use'].includes(block.type) || Object.keys(block).some((key) => !PLAIN_FIELDS.includes(key));
}

/** Every block, with its path in the API's notation. */
function placed(messages: ApiMessage[]): Placed[] {
  const within = (blocks: ApiBlock[], parent: string, role: Placed['role']): Placed[] =>
    blocks.flatMap((block, index) => {
      const path = `${parent}.content.${index}`;
      const inner = block.type === 'tool_result' && Array.isArray(block.content) ? block.content : [];
      return [{ block, path, role }, ...within(inner, path, role)];
    });
  return messages.flatMap(({ content, role }, index) => within(content, `messages.${index}`, role));
}

function isWithin(path: string, outer: string): boolean {
  return `${path}.`.startsWith(`${outer}.`);
}
