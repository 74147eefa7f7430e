/**
 * Markdown as a card, of schema 1.0. Every message is a card: a text or a post takes only 20 edits, and no buttons.
 * A card's Markdown has no headings, quotes, tables or inline code, and takes character references for escapes.
 */
import type { MarkedToken, Token, Tokens } from 'marked';
import type { Button, Chat } from '../adapter.js';
import { fenced, tokensOf } from '../markdown.js';

export function richText(markdown: string): object {
  return { tag: 'markdown', content: blocks(tokensOf(markdown), '\n\n') || escaped(markdown) };
}

export function plainText(markdown: string): object {
  return { tag: 'div', text: plain(markdown) };
}

/** The `content` of a request. A click does not say which thread it came from, so each button does. */
export function card(text: object, buttons: Button[] = [], thread?: Chat['thread']): string {
  const actions = buttons.map(({ label, payload }) => ({
    tag: 'button',
    text: plain(label),
    value: { payload, thread },
  }));
  return JSON.stringify({
    // Only a card that all readers share can be edited.
    config: { update_multi: true, enable_forward: actions.length === 0 },
    elements: actions.length === 0 ? [text] : [text, { tag: 'action', layout: 'flow', actions }],
  });
}

function plain(text: string): object {
  return { tag: 'plain_text', content: withoutMentions(text) };
}

/** For where escapes are not read. Feishu has no switch for pings. A word joiner breaks the tag, and is invisible. */
function withoutMentions(text: string): string {
  return text.replace(/<(?=\s*at\b)/gi, '<\u2060');
}

/** A `!` at the end would make an image of a link that follows, and a word between colons can be an emoji. */
function escaped(text: string): string {
  return withoutMentions(text).replace(/[<>*_~`[\]\\]|&(?=#?\w+;)|!$|:(?=\w+:)/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

function blocks(tokens: Token[], gap: string): string {
  return tokens.map(render).filter(Boolean).join(gap);
}

function render(given: Token): string {
  const token = given as MarkedToken;
  switch (token.type) {
    case 'space':
    case 'checkbox':
      return '';
    case 'br':
      return '\n';
    case 'hr':
      return '---';
    case 'paragraph':
      return blocks(token.tokens, '');
    case 'heading':
    case 'strong':
      return `**${blocks(token.tokens, '').replaceAll('**', '')}**`;
    case 'em':
      return `*${blocks(token.tokens, '')}*`;
    case 'del': {
      // Single tildes are more likely to be parts of paths.
      const mark = token.raw.startsWith('~~') ? '~~' : escaped('~');
      return mark + blocks(token.tokens, '') + mark;
    }
    case 'code':
      return codeBlock(token.text, token.lang);
    case 'table':
      return codeBlock(token.raw.trimEnd());
    case 'blockquote':
      return token.tokens.map(quoted).filter(Boolean).join('\n');
    case 'list':
      return list(token);
    case 'link':
    case 'image':
      return link(token);
    case 'text':
      return token.tokens ? blocks(token.tokens, '') : escaped(token.text);
    case 'escape':
      return escaped(token.text);
    default:
      return escaped(token.raw.trimEnd());
  }
}

function codeBlock(code: string, language?: string): string {
  return fenced(withoutMentions(code), language);
}

/** A fence must stay at the start of its line. */
function quoted(token: Token): string {
  const text = render(token);
  return text.includes('```') ? text : text.replace(/^(?=.)/gm, '│ ');
}

/** Only the items' signs are indented: code in an item must keep its own indentation. */
function list({ items, ordered, start }: Tokens.List, indent = ''): string {
  const lines = items.map(({ tokens, task, checked }, index) => {
    const sign = (ordered ? `${Number(start) + index}.` : '-') + (task ? (checked ? ' ☑' : ' ☐') : '');
    const parts = (tokens as MarkedToken[]).map((it) => (it.type === 'list' ? list(it, `${indent}    `) : render(it)));
    const content = parts.filter(Boolean).join('\n');
    return `${indent}${sign} ${content.startsWith('```') ? '\n' : ''}${content}`;
  });
  return lines.join('\n');
}

/** Only a link to the web stays one. So does an image, as Feishu refuses a card with one that was not uploaded. */
function link({ href, text, tokens }: Tokens.Link | Tokens.Image): string {
  const label = blocks(tokens, '') || escaped(href);
  if (!/^https?:\/\//i.test(href)) return href.endsWith(text) ? label : `${label} (${escaped(href)})`;
  return `[${label}](${href.replace(/[ <>()]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`)})`;
}
