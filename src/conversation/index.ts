/** What the model sees, folded from the transcript's entries. */

import type { CallBlock, InputBlock, ReplyBlock, Setup } from '../contract/blocks.js';
import type { ContextSize } from '../contract/outcomes.js';
import type { Feature } from '../contract/result.js';
import type { Entry, Item, Repair } from '../contract/transcript.js';
import type { WorkingSet } from '../contract/waiting.js';
import { emptyWorkingSet, withEffects } from '../policy/working-set.js';
import { blockTokens, itemTokens, setupTokens } from './tokens.js';

export interface Conversation {
  setup: Setup;
  items: readonly Item[];
  workingSet: WorkingSet;
  /** The last reported usage, plus an estimate of what came since. */
  tokens: number;
  /** Oldest tool results that the last request had the endpoint clear, and the tokens that this freed. */
  cleared: { calls: number; tokens: number };
  /** What the endpoint has refused. It is not asked for again until a new conversation begins. */
  refused?: Feature[];
  /** A reply was made without eager input. To ask for it now would change the tools, which signatures cover. */
  bufferedInput?: boolean;
}

/** An entry that needs none before it. */
type Base = Entry & { kind: 'start' | 'compaction' };

const NOTHING_CLEARED = { calls: 0, tokens: 0 };

export function isBase(entry: Entry): entry is Base {
  return entry.kind === 'start' || entry.kind === 'compaction';
}

export function conversationFrom(base: Base): Conversation {
  const { setup } = base;
  const fresh = { setup, cleared: NOTHING_CLEARED, workingSet: emptyWorkingSet(setup.date) };
  if (base.kind === 'start') return { ...fresh, items: [], tokens: setupTokens(setup) };
  const { items, tokens, refused, workingSet = fresh.workingSet } = base;
  return { ...fresh, items, tokens, refused, workingSet };
}

export function extend(conversation: Conversation, entry: Entry): Conversation {
  const { items, tokens } = conversation;
  switch (entry.kind) {
    case 'start':
    case 'compaction':
      return conversationFrom(entry);
    case 'user':
    case 'result': {
      if (entry.kind === 'user' && entry.unread) return conversation;
      const workingSet = withEffects(conversation.workingSet, entry.effects);
      return { ...conversation, items: [...items, entry], tokens: tokens + itemTokens([entry]), workingSet };
    }
    case 'reply': {
      const { promptTokens, outputTokens, clearedCalls, clearedTokens, eagerInput } = entry.measured;
      const found = entry.content.filter((block) => block.type === 'server' && 'tool_use_id' in block.raw);
      const foundTokens = found.reduce((sum, block) => sum + blockTokens(block), 0);
      // Some endpoints report no usage. The estimate then runs on.
      const counted = (promptTokens || tokens) + (outputTokens ? outputTokens + foundTokens : itemTokens([entry]));
      const cleared = { calls: clearedCalls, tokens: clearedTokens };
      return { ...conversation, items: [...items, entry], tokens: counted, cleared, bufferedInput: !eagerInput };
    }
    case 'repair': {
      const { removed } = entry;
      const mended = { ...conversation, items: repaired(items, entry) };
      if (removed !== 'web_search' && removed !== 'eager_input') return mended;
      const refused = [...(conversation.refused ?? []), removed];
      return { ...mended, refused, setup: withoutRefused(conversation.setup, refused) };
    }
    case 'fork':
    case 'turn_end':
      return conversation;
  }
}

export function usesEagerInput({ refused, bufferedInput }: Conversation): boolean {
  return !bufferedInput && !refused?.includes('eager_input');
}

export function withoutRefused(setup: Setup, refused: Feature[] = []): Setup {
  if (!refused.includes('web_search')) return setup;
  return { ...setup, serverTools: setup.serverTools.filter(({ name }) => name !== 'web_search') };
}

export function sizeOf({ setup, items, tokens, cleared }: Conversation): ContextSize {
  const results = items.filter((item) => item.kind === 'result');
  return {
    tokens,
    fixed: setupTokens(setup),
    messages: items.filter((_, index) => startsMessage(items, index)).length,
    calls: items.reduce((count, item) => count + callsOf(item).length, 0),
    cleared: cleared.calls,
    clearable: itemTokens(results.slice(cleared.calls)),
    clearedTokens: cleared.tokens,
  };
}

/** Results and user items that follow each other travel as one message. */
export function startsMessage(items: readonly Item[], index: number): boolean {
  return index === 0 || items[index]?.kind === 'reply' || items[index - 1]?.kind === 'reply';
}

export function callsOf(item: Item): CallBlock[] {
  return item.kind === 'reply' ? item.content.filter((block) => block.type === 'tool_use') : [];
}

/** Neighbouring texts are one passage, which the API splits at each citation. A server's tool comes between two. */
export function textOf(content: readonly (InputBlock | ReplyBlock)[]): string {
  let text = '';
  let apart = false;
  for (const block of content) {
    apart ||= block.type === 'server';
    if (block.type !== 'text' || block.text === '') continue;
    text += apart && /\S$/.test(text.slice(-1)) && /^\S/.test(block.text) ? `\n\n${block.text}` : block.text;
    apart = false;
  }
  return text;
}

/** A signature covers all that came before it, so any change to the past takes the thinking with it. */
export function withoutThinking(items: readonly Item[]): Item[] {
  return items.map((item) =>
    item.kind === 'reply' ? { ...item, content: item.content.filter((block) => block.type !== 'thinking') } : item,
  );
}

/** Without the fields that Perdure only passes back. Citations are among them, and need the searches that they cite. */
export function withoutExtraFields(items: readonly Item[]): Item[] {
  const plain = (block: ReplyBlock): ReplyBlock => ('extra' in block ? { ...block, extra: undefined } : block);
  return items.map((item) => (item.kind === 'reply' ? { ...item, content: item.content.map(plain) } : item));
}

function repaired(items: readonly Item[], { removed, positions }: Repair): Item[] {
  if (removed === 'thinking' || removed === 'eager_input') return withoutThinking(items);
  if (removed === 'extras' || removed === 'web_search') {
    return withoutExtraFields(items).map((item) =>
      item.kind === 'reply' ? { ...item, content: item.content.filter((block) => !('raw' in block)) } : item,
    );
  }
  let position = 0;
  const replace = (block: InputBlock): InputBlock => {
    if (block.type === 'text') return block;
    const refused = positions?.includes(position++) ?? true;
    return refused ? { type: 'text', text: `[The API refused this ${block.type}, so it was removed.]` } : block;
  };
  return withoutThinking(items).map((item) =>
    item.kind === 'reply' ? item : { ...item, content: item.content.map(replace) },
  );
}

/** A result's text, for people. What hooks and instructions add to it are blocks of their own, and so begin a line. */
export function resultText({ content }: { content: readonly InputBlock[] }): string {
  return content.flatMap((block) => (block.type === 'text' ? block.text : [])).join('\n');
}
