/**
 * A call's input must run, and go back to the API, exactly as the model wrote it, and yet the store must hold no secret.
 * So each secret in it is stored as a reference, and any worker that knows the secret puts it back.
 */
import { createHash } from 'node:crypto';
import type { CallBlock } from '../../contract/blocks.js';
import type { Item } from '../../contract/transcript.js';
import type { Services } from '../attempt/services.js';

/** A short hash: enough to tell a worker's secrets apart, and far too little to recover a key from. */
const REFERENCE = /\[redacted:[0-9a-f]{6}\]/;

type Keeper = Pick<Services, 'loaded' | 'redact'>;

export function withReferences(call: CallBlock, keeper: Keeper): CallBlock {
  const input = replaced(call, referencesOf(keeper));
  return JSON.stringify(input) === JSON.stringify(call.input) ? call : { ...call, input, holdsSecrets: true };
}

/** The call still `holdsSecrets` if this worker does not know one of them. */
export function withSecrets(call: CallBlock, keeper: Keeper): CallBlock {
  if (!call.holdsSecrets) return call;
  const input = replaced(
    call,
    referencesOf(keeper).map(([secret, reference]) => [reference, secret]),
  );
  return { ...call, input, holdsSecrets: REFERENCE.test(JSON.stringify(input)) || undefined };
}

export function itemsWithSecrets(items: readonly Item[], keeper: Keeper): Item[] {
  return items.map((item) => {
    if (item.kind !== 'reply' || !item.content.some((block) => 'holdsSecrets' in block)) return item;
    return {
      ...item,
      content: item.content.map((block) => (block.type === 'tool_use' ? withSecrets(block, keeper) : block)),
    };
  });
}

/** Longest first, since one secret may hold another. */
function referencesOf({ loaded, redact }: Keeper): [secret: string, reference: string][] {
  return loaded.secrets
    .filter((secret) => redact(secret) !== secret)
    .sort((a, b) => b.length - a.length)
    .map((secret) => [secret, `[redacted:${createHash('sha256').update(secret).digest('hex').slice(0, 6)}]`]);
}

/** In the names of fields too, since the model chooses those. */
function replaced({ input }: CallBlock, pairs: [from: string, to: string][]): CallBlock['input'] {
  const inText = (text: string): string => pairs.reduce((rest, [from, to]) => rest.replaceAll(from, () => to), text);
  const inValue = (value: unknown): unknown => {
    if (typeof value === 'string') return inText(value);
    if (Array.isArray(value)) return value.map(inValue);
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(Object.entries(value).map(([name, field]) => [inText(name), inValue(field)]));
  };
  return inValue(input) as CallBlock['input'];
}
