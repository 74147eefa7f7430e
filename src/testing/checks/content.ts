/** Checks a request's messages: their blocks, and the pairing of calls with results. */

import { reject } from '../errors.js';
import { type ModelTraits, thinkingIsOn } from '../models.js';
import { blocksOf, isThinking, type Placed, place, type RequestBody, type Turn } from '../wire.js';
import { isServerResult, type Novelties } from './shape.js';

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

const CALL_ID = /^[a-zA-Z0-9_-]+$/;

/** Checks that every tool call has exactly one result, in the right place. */
export function checkPairing(turns: Turn[]): void {
  checkIds(turns);
  for (let index = 0; index <= turns.length; index++) checkAnswers(turns[index - 1], turns[index]);
  checkServerCalls(turns);
}

function checkIds(turns: Turn[]): void {
  const seen = new Set<string>();
  for (const { blocks } of turns) {
    for (const { block, path } of blocks) {
      if (block.type !== 'tool_use' && block.type !== 'server_tool_use') continue;
      const id = block.id ?? '';
      if (!CALL_ID.test(id)) reject(`${path}.tool_use.id: String should match pattern '${CALL_ID.source}'`);
      if (seen.has(id)) reject(`${path}: \`tool_use\` ids must be unique`);
      seen.add(id);
    }
  }
}

function checkAnswers(asking: Turn | undefined, answering: Turn | undefined): void {
  const calls = asking?.blocks.filter(({ block }) => block.type === 'tool_use').map(({ block }) => block.id) ?? [];
  const answered = new Set<string | undefined>();
  let leading = true;
  for (const { block, path } of answering?.blocks ?? []) {
    if (block.type !== 'tool_result') {
      leading = false;
      continue;
    }
    const id = block.tool_use_id;
    if (!calls.includes(id)) {
      reject(
        `${path}: unexpected \`tool_use_id\` found in \`tool_result\` blocks: ${id}. Each \`tool_result\` block must have a corresponding \`tool_use\` block in the previous message.`,
      );
    }
    if (answered.has(id)) reject(`${path}: each tool_use must have a single result. Found several with id: ${id}`);
    if (leading) answered.add(id);
  }
  const missing = calls.filter((id) => !answered.has(id));
  if (missing.length === 0) return;
  reject(
    `${asking?.path}: \`tool_use\` ids were found without \`tool_result\` blocks immediately after: ${missing.join(', ')}. Each \`tool_use\` block must have a corresponding \`tool_result\` block in the next message.`,
  );
}

/** A server call may stay open at the end of the request, or across a user turn that holds only tool results. */
function checkServerCalls(turns: Turn[]): void {
  const open = new Map<string | undefined, Placed>();
  for (const { role, blocks } of turns) {
    for (const placed of blocks) {
      const { block, path } = placed;
      if (block.type === 'server_tool_use') open.set(block.id, placed);
      if (isServerResult(block) && !open.delete(block.tool_use_id)) {
        reject(`${path}: unexpected \`tool_use_id\` found in \`${block.type}\` blocks: ${block.tool_use_id}`);
      }
      if (role === 'assistant' || block.type === 'tool_result') continue;
      for (const { block: call, path: callPath } of open.values()) {
        reject(
          `${callPath}: \`${call.name}\` tool use with id \`${call.id}\` was found without a corresponding \`${call.name}_tool_result\` block`,
        );
      }
    }
  }
}
