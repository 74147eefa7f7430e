/** What survives a compaction. Calls stay with their results, and the live request stays word for word. */
import type { InputBlock, JsonObject, ReplyBlock } from '../contract/blocks.js';
import type { ContextSettings } from '../contract/settings.js';
import type { Item, UserItem } from '../contract/transcript.js';
import { summaryThreshold } from '../policy/context-budget.js';
import { droppedNote, liveRequestNote, noteFor, summaryNote } from '../policy/prompts.js';
import { endOf, grouped, startOf } from '../policy/text.js';
import { type Conversation, startsMessage, withoutExtraFields, withoutThinking } from './index.js';
import { blockTokens, itemTokens, setupTokens, textTokens } from './tokens.js';

/** Tokens. To cut the live request and the open calls below this would free nothing worth having. */
const NEVER_TOO_LONG = 1000;

export interface CompactionInput {
  conversation: Conversation;
  /** The turn whose requests are live. */
  turn: number;
  window: number;
  /** The best count of the context: the endpoint's, where it gave one. */
  tokens: number;
  /** The stored text of the whole history, for the model to look things up in. */
  historyRef: string;
  /** The plan, skills and running work. It is kept word for word, as the live request is. */
  reminder?: string;
}

export interface Compacted {
  items: Item[];
  tokens: number;
}

/** Layer 2: the summary, the live request, and the last messages. */
export function withSummary(input: CompactionInput, summary: string, settings: ContextSettings): Compacted {
  const { conversation, turn, window, historyRef } = input;
  const starts = conversation.items.flatMap((_, index) => (startsMessage(conversation.items, index) ? [index] : []));
  const lead = noteFor('summary', turn, summaryNote(summary, historyRef));
  const aim = inEstimates(input, summaryThreshold(window, settings) / 2);
  return assemble(input, [lead], starts.at(-settings.keepMessages) ?? 0, { aim, limit: limitOf(input) });
}

/** Layer 3: the newer half. An earlier summary stays, as the densest thing there is. */
export function withoutOldest(input: CompactionInput): Compacted {
  const { conversation, turn, historyRef } = input;
  const before = itemTokens(conversation.items);
  const limit = limitOf(input);
  const aim = Math.min(before / 2, limit);
  const summary = conversation.items.filter((item) => isUser(item, 'summary') && itemTokens([item]) < aim / 2);
  const lead = [...summary, noteFor('notice', turn, droppedNote(historyRef))];
  const from = conversation.items.findLastIndex((item) => isUser(item, 'summary')) + 1;
  const dropped = assemble(input, lead, from, { aim, limit });
  if (itemTokens(dropped.items) < before * 0.9) return dropped;
  // Only protected items are left, so they are what is too long.
  return assemble(input, lead, from, { aim, limit: Math.min(limit, Math.max(aim, NEVER_TOO_LONG)) });
}

/** Drops old messages down to `aim`. What is protected is shortened only past `limit`. */
function assemble(
  input: CompactionInput,
  lead: Item[],
  from: number,
  { aim, limit }: { aim: number; limit: number },
): Compacted {
  const { conversation, turn } = input;
  const items = withoutThinking(conversation.items);
  const reminders = input.reminder ? [noteFor('reminder', turn, input.reminder)] : [];
  const isLive = (item: Item): boolean => (isUser(item, 'person') || isUser(item, 'subagent')) && item.turn === turn;

  let start = from;
  while (start > 0 && items[start]?.kind === 'result') start--;
  const lastReply = items.findLastIndex((item) => item.kind === 'reply');
  // A reply that closed an earlier turn is not open work, so it is not protected.
  const protectedFrom =
    items.slice(0, lastReply + 1).some(isLive) || items[lastReply + 1]?.kind === 'result' ? lastReply : lastReply + 1;
  start = Math.min(start, protectedFrom);
  let total = itemTokens([...lead, ...reminders, ...items.slice(0, start).filter(isLive), ...items.slice(start)]);
  for (const item of items.slice(start, protectedFrom)) {
    if (total <= Math.min(aim, limit) && item.kind !== 'result') break;
    if (!isLive(item)) total -= itemTokens([item]);
    start++;
  }

  const live = items.slice(0, start).filter(isLive);
  const heading = live.length > 0 ? [noteFor('notice', turn, liveRequestNote)] : [];
  // An earlier compaction's reminder is out of date.
  const recent = items.slice(start).filter((item) => !isUser(item, 'reminder'));
  const isSpared = (item: Item): boolean => isLive(item) || isUser(item, 'reminder');
  const kept = shortenToFit([...lead, ...reminders, ...heading, ...live, ...recent], limit, isSpared);
  const lostSearches = serverBlocks(kept) < serverBlocks(items);
  return {
    items: lostSearches ? withoutExtraFields(kept) : kept,
    tokens: Math.ceil((setupTokens(conversation.setup) + itemTokens(kept)) * calibration(input)),
  };
}

/** Halves the allowance for a block until all fit, and turns to live requests last. */
function shortenToFit(items: Item[], limit: number, isLive: (item: Item) => boolean): Item[] {
  let fitted = items;
  for (const spareLive of [true, false]) {
    const source = fitted;
    for (let each = limit / 2; each >= 32 && itemTokens(fitted) > limit; each /= 2) {
      fitted = source.map((item) => (spareLive && isLive(item) ? item : shorten(item, each)));
    }
  }
  // Hundreds of small calls in one reply cannot be shortened. They can only go.
  if (itemTokens(fitted) > limit) fitted = fitted.filter((item) => item.kind === 'user');
  while (itemTokens(fitted) > limit && fitted.length > 1)
    fitted = fitted.toSpliced(Math.floor((fitted.length - 1) / 2), 1);
  return fitted;
}

function shorten(item: Item, tokens: number): Item {
  if (item.kind !== 'reply') return { ...item, content: item.content.map((block) => shortenInput(block, tokens)) };
  const content = item.content.flatMap((block): ReplyBlock[] => {
    if (block.type === 'text') return [{ type: 'text', text: middleCut(block.text, tokens) }];
    if (block.type !== 'tool_use') return [];
    const input: JsonObject = { shortened: middleCut(JSON.stringify(block.input), tokens) };
    return [blockTokens(block) > tokens * 2 ? { ...block, input } : block];
  });
  return { ...item, content };
}

function shortenInput(block: InputBlock, tokens: number): InputBlock {
  if (block.type === 'text') return { type: 'text', text: middleCut(block.text, tokens) };
  return block.tokens > tokens ? { type: 'text', text: `[This ${block.type} did not fit the context.]` } : block;
}

/** Keeps both ends: the start says what a text is, and the end is where a cut reply goes on. */
function middleCut(text: string, tokens: number): string {
  const cost = textTokens(text);
  if (cost <= tokens) return text;
  const half = Math.floor((text.length * tokens) / cost / 2);
  return `${startOf(text, half)}\n[${grouped(text.length - 2 * half)} characters left out]\n${endOf(text, half)}`;
}

/** The most that the items may take and still leave a fifth of the free window for output. */
function limitOf(input: CompactionInput): number {
  return Math.max(0, inEstimates(input, input.window) * 0.8);
}

/** Turns a size of the whole context, as the endpoint counts, into one of the items, as we estimate. */
function inEstimates(input: CompactionInput, tokens: number): number {
  return tokens / calibration(input) - setupTokens(input.conversation.setup);
}

/** How much more the endpoint counts than we estimate. */
export function calibration({ conversation, tokens }: Pick<CompactionInput, 'conversation' | 'tokens'>): number {
  const estimate = setupTokens(conversation.setup) + itemTokens(conversation.items);
  return Math.min(4, Math.max(1, tokens / estimate));
}

function serverBlocks(items: Item[]): number {
  return items.reduce((sum, { content }) => sum + content.filter(({ type }) => type === 'server').length, 0);
}

function isUser(item: Item, origin: UserItem['origin']): item is UserItem {
  return item.kind === 'user' && item.origin === origin;
}
