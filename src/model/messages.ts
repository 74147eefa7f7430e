/**
 * Turns any history into messages that the API accepts. The same history always gives the same messages, and a longer
 * one only adds to them, as the prompt cache and thinking signatures require.
 */
import type { InputBlock, JsonObject, ReplyBlock } from '../contract/blocks.js';
import type { ModelFacts } from '../contract/models.js';
import type { Item, ReplyItem, ResultItem } from '../contract/transcript.js';
import { callsOf } from '../conversation/index.js';
import { callAsText, resultAsText } from './text-protocol.js';

export type ApiBlock = JsonObject & { type: string };

export interface ApiMessage {
  role: 'user' | 'assistant';
  content: ApiBlock[];
}

type Protocol = ModelFacts['toolProtocol'];

export function toMessages(items: readonly Item[], protocol: Protocol): ApiMessage[] {
  const messages: ApiMessage[] = [];
  const say = (role: ApiMessage['role'], content: ApiBlock[]): void => {
    const last = messages.at(-1);
    if (content.length === 0) return;
    if (last?.role === role) last.content.push(...content);
    else messages.push({ role, content });
  };
  // Only a paused server-side tool may be followed by more of the assistant, or end the request.
  const promptIfDue = (): void => {
    const last = messages.at(-1);
    if (!last || (last.role === 'assistant' && !last.content.some(isServerCall))) say('user', textBlock('Continue.'));
  };

  for (const [index, item] of items.entries()) {
    if (item.kind === 'user') say('user', item.content.flatMap(inputBlock));
    if (item.kind !== 'reply') continue;
    const content = sendable(item, items, index).flatMap((block) => replyBlock(block, protocol));
    if (content.length === 0) continue;
    promptIfDue();
    say('assistant', content);
    say(
      'user',
      resultsOf(item, items, index).flatMap((result) => resultBlock(result, protocol)),
    );
  }
  promptIfDue();
  return messages;
}

/** Server-side calls that no block of `replies` answers. */
export function openServerCalls(replies: readonly ReplyItem[]): ReplyBlock[] {
  const blocks = replies.flatMap((reply) => reply.content.filter((block) => block.type === 'server'));
  const raws = blocks.flatMap((block) => ('raw' in block ? [block.raw] : []));
  return blocks.filter(
    (block) => 'raw' in block && isServerCall(block.raw) && !raws.some((raw) => raw.tool_use_id === block.raw.id),
  );
}

/** Leaves out server-side blocks that lost their other half, and thinking that nothing follows. */
function sendable(reply: ReplyItem, items: readonly Item[], index: number): ReplyBlock[] {
  let blocks = reply.content.filter((block) => block.type !== 'text' || /\S/.test(block.text));
  if (blocks.some((block) => block.type === 'server')) {
    const from = items.findLastIndex((item, at) => at < index && item.kind === 'user') + 1;
    const to = items.findIndex((item, at) => at > index && item.kind === 'user');
    const run = items.slice(from, to < 0 ? undefined : to).filter((item) => item.kind === 'reply');
    const abandoned = to < 0 ? [] : openServerCalls(run);
    const ids = new Set(run.flatMap((item) => item.content.map((block) => block.type === 'server' && block.raw.id)));
    const orphaned = (block: ReplyBlock): boolean =>
      block.type === 'server' && 'tool_use_id' in block.raw && !ids.has(block.raw.tool_use_id);
    blocks = blocks.filter((block) => !abandoned.includes(block) && !orphaned(block));
  }
  return blocks.slice(0, blocks.findLastIndex((block) => block.type !== 'thinking') + 1);
}

/** Exactly one result for each call, in the calls' order. */
function resultsOf(reply: ReplyItem, items: readonly Item[], index: number): ResultItem[] {
  const stored = new Map<string, ResultItem>();
  for (let at = index + 1, item = items[at]; item?.kind === 'result'; item = items[++at]) stored.set(item.callId, item);
  const content: InputBlock[] = [
    { type: 'text', text: 'This call has no recorded result, so its outcome is unknown.' },
  ];
  return callsOf(reply).map(
    ({ id, name }) => stored.get(id) ?? { kind: 'result', callId: id, tool: name, outcome: 'unknown', content },
  );
}

function resultBlock(result: ResultItem, protocol: Protocol): ApiBlock[] {
  const failed = result.outcome !== 'done';
  const blocks = result.content.filter((block) => !failed || block.type === 'text').flatMap(inputBlock);
  const content = blocks.length > 0 ? blocks : textBlock('(no output)');
  if (protocol === 'native')
    return [{ type: 'tool_result', tool_use_id: result.callId, content, ...(failed && { is_error: true }) }];
  const text = content.map((block) => block.text ?? '').join('\n');
  return [...textBlock(resultAsText(result.tool, text, failed)), ...content.filter((block) => block.type !== 'text')];
}

function replyBlock(block: ReplyBlock, protocol: Protocol): ApiBlock[] {
  if (protocol === 'native') return [asSent(block)];
  if (block.type === 'text') return textBlock(block.text);
  return block.type === 'tool_use' ? textBlock(callAsText(block)) : [];
}

/** A reply's block in the API's own shape, with every field that it came with. */
function asSent(block: ReplyBlock): ApiBlock {
  if (block.type === 'text') return { type: 'text', text: block.text.toWellFormed(), ...block.extra };
  if (block.type !== 'tool_use') return { ...block.raw, type: String(block.raw.type) };
  return { type: 'tool_use', id: block.id, name: block.name, input: block.input, ...block.extra };
}

function inputBlock(block: InputBlock): ApiBlock[] {
  if (block.type === 'text') return textBlock(block.text);
  return [{ type: block.type, source: { type: 'base64', media_type: block.mediaType, data: block.data } }];
}

function textBlock(text: string): ApiBlock[] {
  return /\S/.test(text) ? [{ type: 'text', text: text.toWellFormed() }] : [];
}

function isServerCall(block: JsonObject): boolean {
  return String(block.type).endsWith('_tool_use');
}
