/** Markdown, from its tokens straight to elements. HTML in it stays text, and an image is only a link. */
import { Lexer, type MarkedToken, type Token, type Tokens } from 'marked';
import { type ComponentChildren, h, type VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { OutsideLink } from './controls.js';

/** Longer text is shown as it is, since parsing it could freeze the page. */
const LONGEST = 100_000;

export function Markdown({ text }: { text: string }): VNode {
  return useMemo(() => <div class="markdown">{parsed(text) ?? <p class="plain">{text}</p>}</div>, [text]);
}

function parsed(text: string): ComponentChildren {
  try {
    return text.length > LONGEST ? undefined : nodes(new Lexer({ gfm: true, breaks: true }).lex(text));
  } catch {
    // Quotes or lists that are nested deeply enough overflow the stack.
    return undefined;
  }
}

function nodes(tokens: Token[]): ComponentChildren {
  // Only an extension adds other tokens.
  return (tokens as MarkedToken[]).map(node);
}

function node(token: MarkedToken): ComponentChildren {
  switch (token.type) {
    case 'space':
      return null;
    case 'def':
      // A footnote, or any line such as "[note]: careful", reads as the definition of a link.
      return <p class="plain">{token.raw.trimEnd()}</p>;
    case 'paragraph':
      return <p>{nodes(token.tokens)}</p>;
    case 'heading':
      // The page has the first two levels.
      return h(`h${Math.min(token.depth + 2, 6)}`, null, nodes(token.tokens));
    case 'blockquote':
    case 'strong':
    case 'em':
    case 'del':
      return h(token.type, null, nodes(token.tokens));
    case 'br':
    case 'hr':
      return h(token.type, null);
    case 'list':
      return token.ordered ? <ol start={Number(token.start)}>{nodes(token.items)}</ol> : <ul>{nodes(token.items)}</ul>;
    case 'list_item':
      return <li>{nodes(token.tokens)}</li>;
    case 'checkbox':
      return token.checked ? '☑ ' : '☐ ';
    case 'code':
      return <pre>{token.text}</pre>;
    case 'codespan':
      return <code>{token.text}</code>;
    case 'table':
      return table(token);
    case 'link':
      return <OutsideLink to={token.href}>{nodes(token.tokens)}</OutsideLink>;
    case 'image':
      return <OutsideLink to={token.href}>[Image: {token.text || token.href}]</OutsideLink>;
    case 'text':
      return token.tokens ? nodes(token.tokens) : token.text.replace(/&#?\w{1,32};/g, decoded);
    case 'escape':
      return token.text;
    case 'html':
      return token.block ? <p class="plain">{token.raw.trimEnd()}</p> : token.raw;
  }
}

/** The browser knows every entity. It is given nothing but one, in an attribute, where it takes only whole names. */
function decoded(entity: string): string {
  return new DOMParser().parseFromString(`<body title="${entity}">`, 'text/html').body.title;
}

function table({ header, rows }: Tokens.Table): VNode {
  const line = (cells: Tokens.TableCell[]): VNode => (
    <tr>{cells.map((cell) => h(cell.header ? 'th' : 'td', { class: cell.align }, nodes(cell.tokens)))}</tr>
  );
  return (
    <table>
      <thead>{line(header)}</thead>
      <tbody>{rows.map(line)}</tbody>
    </table>
  );
}
