import { reject } from '../errors.js';
import type { Placed, Turn } from '../wire.js';
import { isServerResult } from './shape.js';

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
