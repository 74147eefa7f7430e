/** A model that copies `[redacted]` from a result into a call may believe that the secret goes with it. */
import { MASK } from '../../secrets/index.js';
import type { ToolOutput } from '../tool.js';

const NOTE = `[${MASK} in this call was used as it stands, not as any secret that it hid from you.]`;

export function withMaskNote(output: ToolOutput, input: unknown): ToolOutput {
  return holdsMask(input) ? { ...output, text: `${output.text}\n${NOTE}` } : output;
}

/** An operator's schema may have turned the input into anything, so it is not assumed to be JSON. */
function holdsMask(value: unknown, seen = new Set<object>()): boolean {
  if (typeof value === 'string') return value.includes(MASK);
  if (typeof value !== 'object' || value === null || seen.has(value)) return false;
  seen.add(value);
  return Object.values(value).some((item) => holdsMask(item, seen));
}
