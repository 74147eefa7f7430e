import { reject } from '../errors.js';
import { type ModelTraits, thinkingIsOn } from '../models.js';
import type { Novelties } from '../novelties.js';
import { blocksOf, isThinking, type Placed, place, type RequestBody, type Turn } from '../wire.js';
import { isServerResult } from './shape.js';

/** The API's limit on one request. */
const MAX_MESSAGES = 100_000;

const BLOCK_TYPES = {
  system: /^text$/,
  user: /^(text|image|document|search_result|tool_result)$/,
  assistant: /^(text|(redacted_)?thinking|(server_)?tool_use|.+_tool_result)$/,
  tool_result: /^(text|image|document|search_result)$/,
};

/** Checks what each message holds, and the order of the roles. */
export function checkContent(body: RequestBody, turns: Turn[], model: ModelTraits, novelties?: Novelties): void {
  const { messages } = body;
  if (messages.length === 0) reject('messages: at least one message is required');
  if (messages.length > MAX_MESSAGES) reject(`messages: List should have at most ${MAX_MESSAGES} items`);
  for (const [index, { role, content }] of messages.entries()) {
    if (content.length > 0 || (role === 'assistant' && index === messages.length - 1)) continue;
    if (role === 'user') reject(`messages.${index}: user messages must have non-empty content`);
    reject(
      `messages.${index}: all messages must have non-empty content except for the optional final assistant message`,
    );
  }

  for (const placed of place(body.system, 'system')) checkBlock(placed, 'system');
  for (const [index, { role, path, blocks }] of turns.entries()) {
    for (const placed of blocks) {
      if (role !== 'assistant' || !novelties?.hasType(placed.block.type)) checkBlock(placed, role);
    }
    const last = blocks.at(-1)?.block;
    if (last && isThinking(last)) reject(`${path}: The final block in an assistant message cannot be \`thinking\`.`);
    if (role !== 'system') continue;
    if (!model.systemMessages) reject(`${path}: role 'system' is not supported on this model`);
    if (turns[index - 1]?.role !== 'user' || turns[index + 1]?.role === 'user') {
      reject(`${path}: role 'system' must follow a user message, and be last or precede an assistant message`);
    }
  }

  const final = turns.at(-1);
  if (final?.role === 'assistant') checkPrefill(final, model.prefill && !thinkingIsOn(body, model));
}

function checkBlock({ block, path }: Placed, holder: keyof typeof BLOCK_TYPES): void {
  if (!BLOCK_TYPES[holder].test(block.type)) {
    reject(`${path}: \`${block.type}\` blocks are not permitted in ${holder} content`);
  }
  if (block.type === 'text') checkText({ block, path }, holder);
  if (block.type !== 'tool_result') return;

  if (block.is_error) {
    const content = blocksOf(block.content);
    if (content.length === 0) reject(`${path}.tool_result: content cannot be empty if \`is_error\` is true`);
    if (content.some(({ type }) => type !== 'text')) {
      reject(`${path}.tool_result: all content must be type \`text\` if \`is_error\` is true`);
    }
  }
  if (!Array.isArray(block.content)) return;
  for (const inner of place(block.content, `${path}.content`)) checkBlock(inner, 'tool_result');
}

function checkText({ block, path }: Placed, holder: string): void {
  if (!block.text && block.cache_control) reject(`${path}: cache_control cannot be set for empty text blocks`);
  if (!block.text) reject(`${path}: text content blocks must be non-empty`);
  if (!/\S/.test(block.text)) reject(`${path}: text content blocks must contain non-whitespace text`);
  if (holder === 'user' && Array.isArray(block.citations) && block.citations.length > 0) {
    reject(`${path}: \`citations\` are not permitted on user text`);
  }
}

function checkPrefill({ blocks, path }: Turn, allowed: boolean): void {
  const resumesPausedTurn = blocks.some(({ block }) => block.type === 'server_tool_use' || isServerResult(block));
  if (resumesPausedTurn) return;
  if (!allowed) {
    reject('This model does not support assistant message prefill. The conversation must end with a user message.');
  }
  const text = blocks.at(-1)?.block.text ?? '';
  if (text !== text.trimEnd()) reject(`${path}: final assistant content cannot end with trailing whitespace`);
}
