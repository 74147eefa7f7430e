/** The pieces of a conversation as Perdure stores them. `src/model` turns them into the API's shapes. */

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

interface TextBlock {
  type: 'text';
  text: string;
}

interface HasExtra {
  /** The block's other fields, such as `citations`. They go back to the API as they came. */
  extra?: JsonObject;
}

export interface MediaBlock {
  type: 'image' | 'document';
  mediaType: string;
  /** Base64. */
  data: string;
  /** What the block is expected to cost, from its pixels or pages. */
  tokens: number;
}

export interface CallBlock extends HasExtra {
  type: 'tool_use';
  id: string;
  name: string;
  input: JsonObject;
  /** The model wrote no JSON object. `input` wraps what it wrote, and the call never runs. */
  malformed?: true;
  /** Secrets in `input` are stored as references, which a worker that knows them puts back. */
  holdsSecrets?: true;
}

/** Goes back to the API untouched: signed thinking, the work of a server-side tool, or a block of an unknown type. */
interface SealedBlock {
  type: 'thinking' | 'server';
  raw: JsonObject;
}

/** What a person or a tool can say. */
export type InputBlock = TextBlock | MediaBlock;

/** What a model can say. */
export type ReplyBlock = (TextBlock & HasExtra) | CallBlock | SealedBlock;

/** A tool as the model is told of it. */
export interface ToolSpec {
  name: string;
  description: string;
  inputSchema: JsonObject;
  /** Calls of such tools may run beside each other. */
  parallel: boolean;
}

/** Frozen until a compaction or `/new`: the prompt cache and thinking signatures depend on it. */
export interface Setup {
  system: string;
  tools: ToolSpec[];
  /** Tools that the API runs itself, in its own shape. */
  serverTools: JsonObject[];
  /** The day that `system` names. */
  date?: string;
}
