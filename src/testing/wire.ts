/** The Messages API's shapes, as far as the endpoint reads them. */
import { randomUUID } from 'node:crypto';

export interface CacheControl {
  type: string;
  ttl?: string;
}

/** A content block of any type. The fields that its type requires are checked before anything reads them. */
export interface Block {
  type: string;
  text?: string;
  thinking?: string;
  signature?: string;
  id?: string;
  name?: string;
  input?: unknown;
  tool_use_id?: string;
  is_error?: boolean;
  content?: string | Block[];
  source?: { type: string; media_type?: string; data?: string };
  cache_control?: CacheControl | null;
  [field: string]: unknown;
}

export interface Message {
  role: 'user' | 'assistant' | 'system';
  content: string | Block[];
}

export interface Tool {
  name: string;
  type?: string | null;
  input_schema?: Record<string, unknown>;
  cache_control?: CacheControl | null;
  [field: string]: unknown;
}

export interface ContextEdit {
  type: string;
  trigger?: { type: string; value: number };
  keep?: { type: string; value: number };
  clear_at_least?: { type: string; value: number } | null;
  exclude_tools?: string[] | null;
  clear_tool_inputs?: boolean | string[] | null;
}

export interface RequestBody {
  model: string;
  max_tokens: number;
  messages: Message[];
  system?: string | Block[];
  tools?: Tool[];
  tool_choice?: { type: string; name?: string };
  thinking?: {
    type: string;
    budget_tokens?: number;
    display?: string | null;
    block_binding?: { prefix_mismatch_behavior?: string };
  };
  output_config?: { effort?: string | null };
  cache_control?: CacheControl | null;
  context_management?: { edits?: ContextEdit[] } | null;
  stream?: boolean;
  [field: string]: unknown;
}

export interface Usage {
  input_tokens: number;
  cache_creation_input_tokens: number;
  cache_read_input_tokens: number;
  output_tokens: number;
}

/** A block, with the path by which errors name it. */
export interface Placed {
  block: Block;
  path: string;
}

/** Adjacent messages of one role, which the API treats as one. `path` names the first. */
export interface Turn {
  role: Message['role'];
  path: string;
  blocks: Placed[];
}

export function turnsOf(messages: Message[]): Turn[] {
  const turns: Turn[] = [];
  for (const [index, { role, content }] of messages.entries()) {
    const path = `messages.${index}`;
    const blocks = place(content, `${path}.content`);
    const last = turns.at(-1);
    if (last?.role === role) last.blocks.push(...blocks);
    else turns.push({ role, path, blocks });
  }
  return turns;
}

export function place(content: string | Block[] | undefined, path: string): Placed[] {
  return blocksOf(content).map((block, index) => ({ block, path: `${path}.${index}` }));
}

export function blocksOf(content: string | Block[] | undefined): Block[] {
  if (typeof content !== 'string') return content ?? [];
  return content === '' ? [] : [{ type: 'text', text: content }];
}

export function isThinking(block: Block): boolean {
  return block.type === 'thinking' || block.type === 'redacted_thinking';
}

export function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function uniqueId(prefix: string): string {
  return `${prefix}_${randomUUID().replaceAll('-', '')}`;
}
