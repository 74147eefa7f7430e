import { mediaTokens } from './media.js';
import { type Block, blocksOf } from './wire.js';

export type CountTokens = (text: string) => number;

/** Four ASCII characters make a token, and every other character is one. */
export function defaultCountTokens(text: string): number {
  if (Buffer.byteLength(text) === text.length) return Math.ceil(text.length / 4);
  let ascii = 0;
  let other = 0;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) ascii++;
    else if (!isLowSurrogate(unit)) other++;
  }
  return Math.ceil(ascii / 4) + other;
}

export function blockTokens(block: Block, count: CountTokens): number {
  if (block.type === 'tool_result') {
    return blocksOf(block.content).reduce((sum, inner) => sum + blockTokens(inner, count), 0);
  }
  return mediaTokens(block) ?? count(streamedText(block) ?? JSON.stringify(block));
}

/** The part of a block that arrives in deltas; undefined for a block that arrives whole. */
export function streamedText(block: Block): string | undefined {
  if (block.type === 'text') return block.text ?? '';
  if (block.type === 'thinking') return block.thinking ?? '';
  if (block.type === 'tool_use' || block.type === 'server_tool_use')
    return typeof block.input === 'string' ? block.input : JSON.stringify(block.input ?? {});
  return undefined;
}

/** The longest start of `text` that fits in `tokens`. */
export function cutToTokens(text: string, tokens: number, count: CountTokens): string {
  let fits = 0;
  let tooLong = text.length;
  while (tooLong - fits > 1) {
    const middle = (fits + tooLong) >>> 1;
    if (count(text.slice(0, middle)) <= tokens) fits = middle;
    else tooLong = middle;
  }
  return text.slice(0, isLowSurrogate(text.charCodeAt(fits)) ? fits - 1 : fits);
}

export function isLowSurrogate(unit: number): boolean {
  return unit >= 0xdc00 && unit <= 0xdfff;
}
