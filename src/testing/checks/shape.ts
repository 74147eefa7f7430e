/** Refuses a request whose fields are missing, mistyped or unknown. */
import { reject } from '../errors.js';
import { type Block, isObject, type RequestBody } from '../wire.js';

type Kind = 'string' | 'integer' | 'boolean' | 'object' | 'list' | 'string or list';

/** The fields that an object may have. An optional field may be null. */
interface Shape {
  required: Record<string, Kind>;
  optional: Record<string, Kind>;
}

const IS: Record<Kind, (value: unknown) => boolean> = {
  string: (value) => typeof value === 'string',
  integer: Number.isInteger,
  boolean: (value) => typeof value === 'boolean',
  object: isObject,
  list: Array.isArray,
  'string or list': (value) => typeof value === 'string' || Array.isArray(value),
};

const BODY: Shape = {
  required: { model: 'string', max_tokens: 'integer', messages: 'list' },
  optional: {
    system: 'string or list',
    tools: 'list',
    tool_choice: 'object',
    thinking: 'object',
    output_config: 'object',
    cache_control: 'object',
    context_management: 'object',
    stream: 'boolean',
    stop_sequences: 'list',
    metadata: 'object',
    diagnostics: 'object',
    service_tier: 'string',
    inference_geo: 'string',
    speed: 'string',
  },
};
const MESSAGE: Shape = { required: { role: 'string', content: 'string or list' }, optional: {} };
const THINKING: Shape = { required: { type: 'string' }, optional: { display: 'string', block_binding: 'object' } };
const BUDGETED_THINKING: Shape = { ...THINKING, required: { type: 'string', budget_tokens: 'integer' } };
const CUSTOM_TOOL: Shape = {
  required: { name: 'string', input_schema: 'object' },
  optional: {
    type: 'string',
    description: 'string',
    cache_control: 'object',
    strict: 'boolean',
    defer_loading: 'boolean',
    eager_input_streaming: 'boolean',
    input_examples: 'list',
    allowed_callers: 'list',
  },
};
const CALL = cacheable({ id: 'string', name: 'string', input: 'object' }, { caller: 'object', toolset_name: 'string' });
const BLOCKS = new Map<string, Shape>([
  ['text', cacheable({ text: 'string' }, { citations: 'list' })],
  ['image', cacheable({ source: 'object' }, { transformations: 'object' })],
  ['document', cacheable({ source: 'object' }, { citations: 'object', context: 'string', title: 'string' })],
  ['search_result', cacheable({ source: 'string', title: 'string', content: 'list' }, { citations: 'object' })],
  ['thinking', { required: { type: 'string', thinking: 'string', signature: 'string' }, optional: {} }],
  ['redacted_thinking', { required: { type: 'string', data: 'string' }, optional: {} }],
  ['tool_use', CALL],
  ['server_tool_use', CALL],
  [
    'tool_result',
    cacheable({ tool_use_id: 'string' }, { content: 'string or list', is_error: 'boolean', toolset_name: 'string' }),
  ],
]);

export function parseJson(raw: string): unknown {
  let json: unknown;
  try {
    json = JSON.parse(raw);
  } catch (error) {
    reject(`The request body is not valid JSON: ${(error as Error).message}`);
  }
  // A lone surrogate can only arrive as an escape, so most bodies need no walk.
  if (/\\u[dD][89a-fA-F]/.test(raw) && !isWellFormed(json)) {
    reject('The request body is not valid JSON: no low surrogate in string');
  }
  return json;
}

/** Refuses missing, mistyped and unknown fields. */
export function checkShape(json: unknown, novelties?: Novelties): asserts json is RequestBody {
  checkFields(json, BODY, '');
  const { system, tools, thinking, messages } = json as RequestBody;
  if (thinking) checkFields(thinking, thinking.type === 'enabled' ? BUDGETED_THINKING : THINKING, 'thinking.');
  for (const [index, tool] of (tools ?? []).entries()) {
    if ((tool?.type ?? 'custom') === 'custom') checkFields(tool, CUSTOM_TOOL, `tools.${index}.custom.`);
  }
  checkBlocks(system, 'system');
  for (const [index, message] of messages.entries()) {
    checkFields(message, MESSAGE, `messages.${index}.`);
    if (!['user', 'assistant', 'system'].includes(message.role)) {
      reject(`messages.${index}.role: Input should be 'user', 'assistant' or 'system'`);
    }
    checkBlocks(message.content, `messages.${index}.content`, message.role === 'assistant' ? novelties : undefined);
  }
}

/** Undefined for a type that the endpoint does not know. */
function fieldsOf(type: string): string[] | undefined {
  const shape = BLOCKS.get(type);
  return shape && Object.keys({ ...shape.required, ...shape.optional });
}

export function isServerResult(block: Block): boolean {
  return block.type.endsWith('_tool_result');
}

function checkBlocks(content: string | Block[] | undefined, path: string, novelties?: Novelties): void {
  if (!Array.isArray(content)) return;
  for (const [index, block] of content.entries()) {
    if (typeof block?.type !== 'string') reject(`${path}.${index}.type: Field required`);
    if (isServerResult(block) || novelties?.hasType(block.type)) continue;
    const shape = BLOCKS.get(block.type) ?? reject(`${path}.${index}: Input tag '${block.type}' is not a block type`);
    checkFields(novelties?.without(block) ?? block, shape, `${path}.${index}.${block.type}.`);
    checkBlocks(block.content, `${path}.${index}.content`);
  }
}

function checkFields(value: unknown, { required, optional }: Shape, prefix: string): void {
  if (!isObject(value)) reject(`${prefix.slice(0, -1) || 'body'}: Input should be an object`);
  const fields = value as Record<string, unknown>;
  for (const name in required) {
    if (fields[name] === undefined) reject(`${prefix}${name}: Field required`);
  }
  for (const name in fields) {
    const kind = required[name] ?? optional[name];
    if (typeof kind !== 'string') reject(`${prefix}${name}: Extra inputs are not permitted`);
    if (IS[kind](fields[name]) || (fields[name] === null && name in optional)) continue;
    reject(`${prefix}${name}: Input should be ${kind === 'object' ? 'an object' : `a valid ${kind}`}`);
  }
}

function cacheable(required: Shape['required'], optional: Shape['optional']): Shape {
  return { required: { type: 'string', ...required }, optional: { cache_control: 'object', ...optional } };
}

function isWellFormed(value: unknown): boolean {
  if (typeof value === 'string') return value.isWellFormed();
  if (typeof value !== 'object' || value === null) return true;
  return Object.entries(value).every(([key, item]) => key.isWellFormed() && isWellFormed(item));
}

/** Block types and fields that only the script has sent. The API takes back what it sends, so the endpoint does too. */
export class Novelties {
  private readonly types = new Set<string>();
  private readonly fields = new Set<string>();

  note(block: Block): void {
    const known = fieldsOf(block.type);
    if (!known && !isServerResult(block)) this.types.add(block.type);
    for (const field of Object.keys(block)) {
      if (known && !known.includes(field)) this.fields.add(`${block.type}.${field}`);
    }
  }

  hasType(type: string): boolean {
    return this.types.has(type);
  }

  /** The block without its novel fields. */
  without(block: Block): object {
    if (this.fields.size === 0) return block;
    return Object.fromEntries(Object.entries(block).filter(([field]) => !this.fields.has(`${block.type}.${field}`)));
  }
}
