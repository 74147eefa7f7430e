/** Reading and writing Markdown, for the adapters that convert it. */
import { Marked, type Token } from 'marked';

const ESCAPE_IN_ADDRESS = /^(?:\w{3,5}:\/\/|www\.)[^\s<\\]*\\/i;

// A bare address would take in the backslashes of escaped text, so one that has any stays text. `false` means as usual.
const marked = new Marked({ tokenizer: { url: (rest) => (ESCAPE_IN_ADDRESS.test(rest) ? undefined : false) } });

export function tokensOf(markdown: string): Token[] {
  return marked.lexer(markdown);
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
