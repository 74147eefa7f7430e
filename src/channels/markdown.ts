/** Reading and writing Markdown, for the adapters that convert it. */
import { Marked, type Token } from 'marked';

const ESCAPE_IN_ADDRESS = /^(?:\w{3,5}:\/\/|www\.)[^\s<\\]*\\/i;

// A bare address would take in the backslashes of escaped text, so one that has any stays text. `false` means as usual.
const marked = new Marked({ tokenizer: { url: (rest) => (ESCAPE_IN_ADDRESS.test(rest) ? undefined : false) } });

/** Markup that is nested deeper is text. Where a stack would run out varies, so `fits` and `send` could disagree on it. */
const DEEPEST = 50;

export function tokensOf(markdown: string): Token[] {
  try {
    const tokens = marked.lexer(markdown);
    if (isWithin(tokens, DEEPEST)) return tokens;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return [{ type: 'text', raw: markdown, text: markdown }];
}

function isWithin(tokens: Token[], depth: number): boolean {
  const inner = (token: Token): Token[] => Object(token).items ?? Object(token).tokens ?? [];
  return depth > 0 && tokens.every((token) => isWithin(inner(token), depth - 1));
}

/** It is invisible, and breaks up a run of marks. */
export const WORD_JOINER = '\u2060';

/**
 * A code block for a platform that ends one at any three backticks, however long its fence, and that would read an empty
 * one as open until the next. `invisible` parts such backticks and fills such a block.
 */
export function fenced(code: string, language = '', invisible = WORD_JOINER): string {
  const inert = code.trim() === '' ? code + invisible : code.replace(/`{3,}/g, (run) => [...run].join(invisible));
  return `\`\`\`${/^[\w+#-]*/.exec(language)?.[0]}\n${inert}\n\`\`\``;
}
