import { fail, reject } from './errors.js';
import { type ModelTraits, thinkingIsOn } from './models.js';
import { type CountTokens, type Part, partOf, totalTokens } from './prompt.js';
import type { ContextEdit, RequestBody } from './wire.js';

const BETA = 'context-management-2025-06-27';
const CLEAR_TOOL_USES = 'clear_tool_uses_20250919';
const CLEAR_THINKING = 'clear_thinking_20251015';
const PLACEHOLDER = '[cleared]';

// The API's defaults.
const TRIGGER = { type: 'input_tokens', value: 100_000 };
const KEPT_TOOL_USES = 3;

export interface AppliedEdit {
  type: string;
  cleared_tool_uses: number;
  cleared_input_tokens: number;
}

/** Answers as an endpoint without the beta does. */
export function refuseContextEditing(body: RequestBody, betas: string[]): void {
  if (betas.includes(BETA)) fail(400, `Unexpected value(s) \`${BETA}\` for the \`anthropic-beta\` header.`);
  if (body.context_management) fail(400, 'context_management: Extra inputs are not permitted');
}

export function checkEdits(body: RequestBody, model: ModelTraits, betas: string[]): void {
  if (!body.context_management) return;
  if (!betas.includes(BETA)) reject('context_management: Extra inputs are not permitted');
  for (const [index, { type }] of (body.context_management.edits ?? []).entries()) {
    if (type === CLEAR_TOOL_USES) continue;
    const path = `context_management.edits.${index}`;
    if (type !== CLEAR_THINKING) reject(`${path}: Input tag '${type}' does not match any of the expected tags`);
    if (index > 0) reject(`${path}: \`${type}\` must be the first edit`);
    if (!thinkingIsOn(body, model)) reject(`${path}: \`${type}\` requires \`thinking\` to be enabled`);
  }
}

/** Clears old tool results from one request's prompt. Nothing is remembered between requests. */
export function applyEdits(
  parts: Part[],
  body: RequestBody,
  count: CountTokens,
): { parts: Part[]; applied: AppliedEdit[] } {
  const unchanged = { parts, applied: [] };
  const edit = body.context_management?.edits?.find(({ type }) => type === CLEAR_TOOL_USES);
  if (!edit) return unchanged;

  const calls = parts.map(({ block }) => block).filter(({ type }) => type === 'tool_use');
  const trigger = edit.trigger ?? TRIGGER;
  if ((trigger.type === 'tool_uses' ? calls.length : totalTokens(parts)) <= trigger.value) return unchanged;

  const old = calls.slice(0, Math.max(0, calls.length - (edit.keep?.value ?? KEPT_TOOL_USES)));
  const ids = new Set(old.filter(({ name = '' }) => !edit.exclude_tools?.includes(name)).map(({ id }) => id));
  const edited = parts.map((part) => clear(part, ids, edit, count));
  const freed = totalTokens(parts) - totalTokens(edited);
  if (freed < Math.max(1, edit.clear_at_least?.value ?? 0)) return unchanged;
  return { parts: edited, applied: [{ type: edit.type, cleared_tool_uses: ids.size, cleared_input_tokens: freed }] };
}

function clear(part: Part, ids: Set<string | undefined>, edit: ContextEdit, count: CountTokens): Part {
  const { section, block, path } = part;
  if (block.type === 'tool_result' && ids.has(block.tool_use_id)) {
    return partOf(section, { ...block, content: PLACEHOLDER }, path, count);
  }
  if (block.type !== 'tool_use' || !ids.has(block.id)) return part;
  const inputs = edit.clear_tool_inputs;
  const clearsInput = Array.isArray(inputs) ? inputs.includes(block.name ?? '') : inputs;
  return clearsInput ? partOf(section, { ...block, input: {} }, path, count) : part;
}
