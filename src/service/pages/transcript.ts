/** The transcript for reading: a page at a time from its end, without the parts that only the model needs. */

import type { InputBlock, ReplyBlock } from '../../contract/blocks.js';
import type { OwnedEntry, TranscriptPage } from '../../contract/pages.js';
import type { Entry } from '../../contract/transcript.js';
import type { Todo } from '../../contract/waiting.js';
import { conversationFrom, isBase } from '../../conversation/index.js';
import { encodedBytes } from '../../policy/text.js';
import { lineage } from '../../store/conversations.js';
import type { Store } from '../../store/store.js';
import { recordOf } from '../transcripts.js';
import { walkBack } from './history.js';
import type { PageOptions } from './token.js';

/** A page ends early once it is this large. */
const PAGE_BYTES = 2_000_000;

export async function transcriptPage(
  store: Store,
  session: string,
  { limit = 100, page }: PageOptions = {},
): Promise<TranscriptPage> {
  const entries: OwnedEntry[] = [];
  let bytes = 0;
  const history = await walkBack(store, session, page, (whole) => {
    if (entries.length >= limit || bytes >= PAGE_BYTES) return false;
    const entry = { ...lightened(whole), owner: whole.owner };
    entries.push(entry);
    bytes += encodedBytes(entry);
    return true;
  });
  return { entries: entries.reverse(), ...history };
}

/** The model's latest plan. It reads back only as far as the entry that has it. */
export async function planOf(store: Store, session: string): Promise<Todo[]> {
  for await (const entry of lineage(store, session, (await recordOf(store, session)).head)) {
    if (isBase(entry)) return conversationFrom(entry).workingSet.plan;
    const written = 'effects' in entry && entry.effects?.findLast((effect) => effect.type === 'plan');
    if (written) return written.todos;
  }
  return [];
}

function lightened(entry: Entry): Entry {
  const setup = { system: '', tools: [], serverTools: [] };
  switch (entry.kind) {
    case 'start':
      return { ...entry, setup };
    case 'compaction':
      return { ...entry, setup, items: [] };
    case 'user':
    case 'result':
      return { ...entry, content: entry.content.map(withoutData) };
    case 'reply':
      return { ...entry, content: entry.content.map(withoutSignature) };
    default:
      return entry;
  }
}

function withoutData(block: InputBlock): InputBlock {
  return block.type === 'text' ? block : { ...block, data: '' };
}

function withoutSignature(block: ReplyBlock): ReplyBlock {
  return block.type === 'thinking' ? { ...block, raw: { type: block.raw.type, thinking: block.raw.thinking } } : block;
}
