import { isServerResult } from './checks/shape.js';
import type { InputUsage } from './prompt-cache.js';
import type { DetailedReply, Page } from './script.js';
import { blockTokens, type CountTokens } from './tokens.js';
import { type Block, type Turn, uniqueId } from './wire.js';

/** The results of searches that the request left open, then new searches with results, and those left open in turn. */
export function searchBlocks(
  searches: NonNullable<DetailedReply['searches']>,
  turns: Turn[],
): Record<'resumed' | 'fresh' | 'open', Block[]> {
  const waiting = openSearches(turns);
  const resumed = waiting.map(({ id, input }) =>
    resultOf(id, searches.find(({ query }) => query === queryOf(input))?.results ?? []),
  );
  const fresh: Block[] = [];
  const open: Block[] = [];
  for (const { query, results } of searches) {
    if (results && waiting.some(({ input }) => queryOf(input) === query)) continue;
    const call = { type: 'server_tool_use', id: uniqueId('srvtoolu'), name: 'web_search', input: { query } };
    if (results) fresh.push(call, resultOf(call.id, results));
    else open.push(call);
  }
  return { resumed, fresh, open };
}

export function citationOf({ url, title = url, text = '' }: Page): object {
  return { type: 'web_search_result_location', url, title, cited_text: text, encrypted_index: sealed(url) };
}

/** The model reads the whole context again after each server-side result, and the API bills the sum. */
export function withLaterPasses(input: InputUsage, outputs: { block: Block }[], count: CountTokens): InputUsage {
  if (!outputs.some(({ block }) => isServerResult(block))) return input;
  let context = input.input_tokens + input.cache_creation_input_tokens + input.cache_read_input_tokens;
  let later = 0;
  for (const { block } of outputs) {
    context += blockTokens(block, count);
    if (isServerResult(block)) later += context;
  }
  return { ...input, input_tokens: input.input_tokens + later };
}

function openSearches(turns: Turn[]): Block[] {
  const open = new Map<string | undefined, Block>();
  for (const { blocks } of turns) {
    for (const { block } of blocks) {
      if (block.type === 'server_tool_use' && block.name === 'web_search') open.set(block.id, block);
      if (isServerResult(block)) open.delete(block.tool_use_id);
    }
  }
  return [...open.values()];
}

function resultOf(id: string | undefined, pages: Page[]): Block {
  const content = pages.map(({ url, title = url, text = '' }) => ({
    type: 'web_search_result',
    url,
    title,
    encrypted_content: sealed(text),
    page_age: null,
  }));
  return { type: 'web_search_tool_result', tool_use_id: id, content };
}

function queryOf(input: unknown): unknown {
  return (input as { query?: unknown }).query;
}

function sealed(text: string): string {
  return Buffer.from(text).toString('base64');
}
