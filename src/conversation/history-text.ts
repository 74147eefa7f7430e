/** A conversation as plain text: what a summariser reads, and what the model can search after a compaction. */
import type { InputBlock, ReplyBlock } from '../contract/blocks.js';
import type { Item } from '../contract/transcript.js';
import { startOf } from '../policy/text.js';
import { textTokens } from './tokens.js';

/** The first `cleared` results are left out, as the endpoint left them out. */
export function historyText(items: readonly Item[], cleared = 0): string {
  let results = 0;
  return items
    .map((item) => {
      if (item.kind === 'result' && results++ < cleared)
        return `[result of ${item.tool}: cleared] ${item.dataRef ?? ''}`;
      const speaker = item.kind === 'result' ? `result of ${item.tool}` : item.kind === 'reply' ? 'assistant' : 'user';
      return [`[${speaker}]`, ...item.content.flatMap(blockText)].join('\n');
    })
    .join('\n\n');
}

/** Pieces of at most `tokens` each, cut at line ends where there are any. */
export function splitText(text: string, tokens: number): string[] {
  const pieces: string[] = [];
  for (let rest = text; rest !== ''; ) {
    let piece = rest.slice(0, Math.ceil(tokens * 3.5));
    while (piece.length > 2 && textTokens(piece) > tokens) piece = piece.slice(0, Math.floor(piece.length * 0.8));
    const lineEnd = piece.lastIndexOf('\n') + 1;
    const length = piece.length < rest.length && lineEnd > piece.length / 2 ? lineEnd : piece.length;
    const whole = startOf(piece, length) || piece;
    pieces.push(whole);
    rest = rest.slice(whole.length);
  }
  return pieces;
}

function blockText(block: InputBlock | ReplyBlock): string[] {
  switch (block.type) {
    case 'text':
      return [block.text];
    case 'tool_use':
      return [`(calls ${block.name} with ${JSON.stringify(block.input)})`];
    case 'image':
    case 'document':
      return [`(${block.type})`];
    case 'thinking':
    case 'server':
      return [];
  }
}
