/** What a turn's replies cite, in a form small enough for its result. */
import type { JsonObject, ReplyBlock } from '../contract/blocks.js';
import type { Source } from '../contract/result.js';
import type { Item } from '../contract/transcript.js';
import { encodedBytes, oneLine } from '../policy/text.js';

const MOST_SOURCES = 50;
/** The result shares one payload with an answer of up to 1 MB and its parsed copy. */
const MOST_BYTES = 32_000;
/** A longer address is left out, since a cut one would lead elsewhere. */
const LONGEST_URL = 2000;

/** The blocks of the turn's replies that are still in the context. */
export function blocksOfTurn(items: readonly Item[], turn: number): ReplyBlock[] {
  const start = items.findIndex(
    (item) => item.kind === 'user' && item.turn === turn && ['person', 'subagent'].includes(item.origin),
  );
  return start < 0 ? [] : items.slice(start).flatMap((item) => (item.kind === 'reply' ? item.content : []));
}

/** Each source once, in order of first mention. `redact` sees each text whole, before it is shortened. */
export function sourcesOf(
  blocks: readonly ReplyBlock[],
  redact: (text: string) => string,
): { sources: Source[]; leftOut: number } {
  const found = new Map<string, Source>();
  for (const citation of blocks.flatMap(citationsOf)) {
    const source = sourceOf(citation, redact);
    const key = source.url ?? source.title ?? source.citedText;
    if (key && !found.has(key)) found.set(key, source);
  }
  const sources = [...found.values()].slice(0, MOST_SOURCES);
  while (encodedBytes(sources) > MOST_BYTES) sources.pop();
  return { sources, leftOut: found.size - sources.length };
}

function citationsOf(block: ReplyBlock): JsonObject[] {
  const citations = block.type === 'text' ? block.extra?.citations : undefined;
  return Array.isArray(citations) ? citations.filter((citation) => typeof citation === 'object' && citation) : [];
}

/** Web pages, documents and search results each name their fields differently. */
function sourceOf(citation: JsonObject, redact: (text: string) => string): Source {
  const first = (...fields: string[]): string =>
    redact(fields.map((field) => citation[field]).find((value) => typeof value === 'string') ?? '').toWellFormed();
  const url = first('url', 'source');
  const title = oneLine(first('title', 'document_title'), 200);
  const citedText = oneLine(first('cited_text'), 300);
  return { ...(url && url.length <= LONGEST_URL && { url }), ...(title && { title }), ...(citedText && { citedText }) };
}
