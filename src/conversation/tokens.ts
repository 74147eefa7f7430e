/** Token estimates, for what the endpoint has not counted yet. They err on the high side. */
import type { InputBlock, ReplyBlock, Setup } from '../contract/blocks.js';
import type { Item } from '../contract/transcript.js';

/** Prose runs at about 4 and code at about 3. */
const ASCII_CHARACTERS_A_TOKEN = 3.5;
/** Roles, ids and the framing of a block. */
const ITEM_OVERHEAD = 16;

/** Other scripts count a token for each character, which is about right for Chinese and Japanese. */
export function textTokens(text: string): number {
  let ascii = 0;
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) < 128) ascii++;
  return Math.ceil(ascii / ASCII_CHARACTERS_A_TOKEN) + text.length - ascii;
}

export function itemTokens(items: readonly Item[]): number {
  let tokens = 0;
  for (const item of items) {
    tokens += ITEM_OVERHEAD;
    for (const block of item.content) tokens += blockTokens(block);
  }
  return tokens;
}

export function setupTokens({ system, tools, serverTools }: Setup): number {
  return textTokens(system) + textTokens(JSON.stringify([...tools, ...serverTools]));
}

export function blockTokens(block: InputBlock | ReplyBlock): number {
  switch (block.type) {
    case 'text':
      return textTokens(block.text);
    case 'image':
    case 'document':
      return block.tokens;
    case 'tool_use':
      return ITEM_OVERHEAD + textTokens(block.name + JSON.stringify(block.input));
    case 'thinking':
    case 'server':
      return textTokens(JSON.stringify(block.raw));
  }
}
