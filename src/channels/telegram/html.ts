/** Markdown as the small part of HTML that Telegram takes. */
import type { MarkedToken, Token, Tokens } from 'marked';
import { tokensOf } from '../markdown.js';

export function toHtml(markdown: string): string {
  return blocks(tokensOf(markdown), '\n\n');
}

/**
 * Telegram has no switch for pings, and finds `@name` in any text but code. A word joiner hides it, and is invisible.
 * At the end of `text`, the name may follow in other markup.
 */
export function withoutMentions(text: string): string {
  return text.replace(/(?<!\w)@(?=\w|$)/g, '@\u2060');
}

/** What Telegram counts: the UTF-16 units that remain once the markup is parsed. */
export function visibleLength(html: string): number {
  return html.replace(/<[^>]*>/g, '').replace(/&\w+;/g, '&').length;
}

function escaped(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;').replaceAll('"', '&quot;');
}

function blocks(tokens: Token[], gap: string): string {
  return tokens.map(render).filter(Boolean).join(gap);
}

function render(given: Token): string {
  const token = given as MarkedToken;
  switch (token.type) {
    case 'space':
      return '';
    case 'br':
      return '\n';
    case 'paragraph':
      return blocks(token.tokens, '');
    case 'heading':
    case 'strong':
      return `<b>${blocks(token.tokens, '')}</b>`;
    case 'em':
      return `<i>${blocks(token.tokens, '')}</i>`;
    case 'del':
      // Single tildes are more likely to be parts of paths.
      return token.raw.startsWith('~~') ? `<s>${blocks(token.tokens, '')}</s>` : `~${blocks(token.tokens, '')}~`;
    case 'codespan':
      return `<code>${escaped(token.text)}</code>`;
    case 'code':
      return codeBlock(token);
    case 'table':
      return `<pre>${escaped(token.raw.trimEnd())}</pre>`;
    case 'blockquote':
      // Quotes cannot be nested.
      return `<blockquote>${blocks(token.tokens, '\n\n').replace(/<\/?blockquote>/g, '')}</blockquote>`;
    case 'list':
      return token.items.map((item, index) => listItem(item, token.ordered && Number(token.start) + index)).join('\n');
    case 'checkbox':
      return '';
    case 'link':
    case 'image':
      return link(token);
    case 'text':
      return token.tokens ? blocks(token.tokens, '') : escaped(withoutMentions(token.text));
    case 'escape':
      return escaped(token.text.replace('@', '@\u2060'));
    default:
      return escaped(withoutMentions(token.raw.trimEnd()));
  }
}

function codeBlock({ text, lang = '' }: Tokens.Code): string {
  const language = /^[\w+#-]+/.exec(lang)?.[0];
  return `<pre>${language ? `<code class="language-${language}">${escaped(text)}</code>` : escaped(text)}</pre>`;
}

function listItem({ tokens, task, checked }: Tokens.ListItem, number: number | false): string {
  const box = checked ? '☑ ' : '☐ ';
  const content = tokens.map((token) => (token.type === 'list' ? indented(render(token)) : render(token)));
  return `${number === false ? '•' : `${number}.`} ${task ? box : ''}${content.filter(Boolean).join('\n')}`;
}

/** Lines of code that look like items stay as they are. */
function indented(list: string): string {
  return list.replace(/<pre>[\s\S]*?<\/pre>|^(?=•|\d+\. )/gm, (code) => code || '  ');
}

/** Only a link to the web stays one. `tg://user` would ping. */
function link({ href, text, tokens }: Tokens.Link | Tokens.Image): string {
  const label = blocks(tokens, '') || escaped(withoutMentions(href));
  if (/^https?:\/\//i.test(href)) return `<a href="${escaped(href)}">${label}</a>`;
  return href.endsWith(text) || href.startsWith('tg:') ? label : `${label} (${escaped(withoutMentions(href))})`;
}
