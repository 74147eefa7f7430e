/** Slack's markup, mrkdwn: from Markdown, and back to text. A ping is written in angle brackets, so escaping defuses it. */
import type { MarkedToken, Token, Tokens } from 'marked';
import { fenced, tokensOf } from '../markdown.js';

/** mrkdwn has no escape for its marks, but passes over one that stands between these, which are invisible. */
const SOFT_HYPHEN = '\u00ad';
const GUARDED = /\u00ad([*_~`])\u00ad/g;
const UNDERSCORES_IN_WORD = /(?<=[a-z\d])(?:\u00ad_\u00ad)+(?=[a-z\d])/gi;

export function toMrkdwn(markdown: string): string {
  return joined(tokensOf(markdown), '\n\n', '').replace(/.+/g, withoutNeedlessGuards) || escaped(markdown);
}

/** What the writer typed, less any mention of the bot. */
export function fromMrkdwn(text: string, botId: string): string {
  return text
    .replace(/<([^<>|]+)(?:\|([^<>]*))?>/g, (_, target: string, label = '') => {
      if (target === `@${botId}`) return '';
      if (target.startsWith('!')) return label || `@${target.slice(1)}`;
      if (/^[@#]/.test(target)) return label ? target[0] + label : target;
      // Slack makes a link of whatever looks like an address, such as `setup.py`.
      const isTyped = [target, target.replace(/^\w+:(\/\/)?/, '')].includes(label);
      return isTyped ? label : label ? `[${label}](${target})` : target;
    })
    .replaceAll('&lt;', '<')
    .replaceAll('&gt;', '>')
    .replaceAll('&amp;', '&');
}

function escaped(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

function literal(text: string): string {
  return escaped(text).replace(/[*_~`]/g, `${SOFT_HYPHEN}$&${SOFT_HYPHEN}`);
}

/** A copy takes soft hyphens along. A mark needs none inside a word, or with no other on its line to pair with. */
function withoutNeedlessGuards(line: string): string {
  return line
    .replace(UNDERSCORES_IN_WORD, (run) => run.replaceAll(SOFT_HYPHEN, ''))
    .replace(GUARDED, (guarded, mark: string) => (line.indexOf(mark) === line.lastIndexOf(mark) ? mark : guarded));
}

/** `open` holds the marks that are in force. */
function joined(tokens: Token[], gap: string, open: string): string {
  const parts = tokens.map((token) => render(token as MarkedToken, open));
  return parts.filter(Boolean).join(gap);
}

function render(token: MarkedToken, open: string): string {
  switch (token.type) {
    case 'heading':
    case 'strong':
      return styled('*', token.tokens, open);
    case 'em':
      return styled('_', token.tokens, open);
    case 'del':
      // Single tildes are more likely to be parts of paths.
      if (token.raw.startsWith('~~')) return styled('~', token.tokens, open);
      return literal('~') + joined(token.tokens, '', open) + literal('~');
    case 'codespan':
      return token.text.includes('`') ? literal(token.text) : `\`${escaped(token.text)}\``;
    case 'code':
      return codeBlock(token.text);
    case 'table':
      return codeBlock(token.raw.trimEnd());
    case 'blockquote':
      return quote(token.tokens);
    case 'list':
      return list(token);
    case 'link':
    case 'image':
      return link(token);
    case 'paragraph':
    case 'text':
      return token.tokens ? joined(token.tokens, '', open) : escaped(token.text);
    case 'escape':
      return literal(token.text);
    case 'br':
      return '\n';
    case 'space':
    case 'checkbox':
      return '';
    default:
      return escaped(token.raw.trimEnd());
  }
}

/** A style can neither be nested in itself nor span lines. */
function styled(mark: string, tokens: Token[], open: string): string {
  const content = joined(tokens, '', open + mark);
  return open.includes(mark) ? content : content.replace(/\S(.*\S)?/g, `${mark}$&${mark}`);
}

/** A language's name would show as code. */
function codeBlock(code: string): string {
  return fenced(escaped(code), '', SOFT_HYPHEN);
}

/** Quotes cannot be nested, and the sign of one would show inside a code block. */
function quote(tokens: Token[]): string {
  const parts = joined(tokens, '\n', '').split(/(```\n.*?\n```)/s);
  return parts.map((part, index) => (index % 2 ? part : part.replace(/^(?:> )?(?=.)/gm, '> '))).join('');
}

function list({ items, ordered, start }: Tokens.List, indent = ''): string {
  const lines = items.map(({ tokens, task, checked }, index) => {
    const sign = (ordered ? `${Number(start) + index}.` : '•') + (task ? (checked ? ' ☑' : ' ☐') : '');
    const parts = (tokens as MarkedToken[]).map((it) =>
      it.type === 'list' ? list(it, `${indent}    `) : render(it, ''),
    );
    return `${indent}${sign} ${parts.filter(Boolean).join('\n')}`;
  });
  return lines.join('\n');
}

/** Only a link to the web stays one: with a target such as `!channel` it would be a ping. */
function link({ href, tokens }: Tokens.Link | Tokens.Image): string {
  const label = wordsOf(tokens);
  if (!/^https?:\/\//i.test(href)) return escaped(label && href.endsWith(label) ? label : `${label} (${href})`.trim());
  const target = escaped(href.replace(/[|<>\s]/g, encodeURIComponent));
  return label === '' || label === href ? `<${target}>` : `<${target}|${escaped(label.replaceAll('\n', ' '))}>`;
}

function wordsOf(tokens: Token[]): string {
  const words = (token: Token): string =>
    'tokens' in token && token.tokens ? wordsOf(token.tokens) : 'text' in token ? token.text : ' ';
  return tokens.map(words).join('');
}
