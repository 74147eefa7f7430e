/** Reading Markdown, for the adapters that convert it. */
import { Marked, type Token } from 'marked';

const ESCAPE_IN_ADDRESS = /^(?:\w{3,5}:\/\/|www\.)[^\s<\\]*\\/i;

// A bare address would take in the backslashes of escaped text, so one that has any stays text. `false` means as usual.
const marked = new Marked({ tokenizer: { url: (rest) => (ESCAPE_IN_ADDRESS.test(rest) ? undefined : false) } });

export function tokensOf(markdown: string): Token[] {
  return marked.lexer(markdown);
}
