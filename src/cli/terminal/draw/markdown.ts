/** Markdown as rows for a terminal. `marked` parses it, and every piece of its text is made printable here. */
import { lexer, type MarkedToken, type Token, type Tokens } from 'marked';
import { bold, cyan, dim, italic, printable, strikethrough, underline } from '../style.js';
import { hang, pad, shrinkToFit, sum, widthOf, wrapExactly, wrapWords } from '../width.js';

/** Some text takes the parser quadratic time, and nobody reads this much on a terminal. */
const LONGEST = 200_000;
const NARROWEST_CELL = 8;
const ENTITIES: Record<string, string> = { '&amp;': '&', '&lt;': '<', '&gt;': '>', '&quot;': '"', '&nbsp;': ' ' };

/** `stream` decides whether there are colours. */
export function drawMarkdown(text: string, width: number, stream: NodeJS.WriteStream = process.stderr): string[] {
  try {
    if (text.length <= LONGEST) return new Renderer(stream).blocks(lexer(text), width);
  } catch {
    // Lists or quotes that are nested too deeply overflow the stack. The text must still be shown.
  }
  return wrapWords(printable(text), width);
}

class Renderer {
  constructor(private readonly stream: NodeJS.WriteStream) {}

  blocks(tokens: Token[], width: number, gap = ['']): string[] {
    return (tokens as MarkedToken[])
      .map((token) => this.#block(token, width))
      .filter((rows) => rows.length > 0)
      .flatMap((rows, index) => (index === 0 ? rows : [...gap, ...rows]));
  }

  #block(token: MarkedToken, width: number): string[] {
    const { stream } = this;
    switch (token.type) {
      case 'space':
      case 'checkbox':
        return [];
      case 'heading': {
        const title = bold(this.#inline(token.tokens), stream);
        return wrapWords(token.depth === 1 ? underline(title, stream) : title, width);
      }
      case 'paragraph':
      case 'text':
        return wrapWords(this.#inline(token.tokens ?? [token]), width);
      case 'code':
        return linesAsWritten(token.text, width - 2).map((row) => `  ${cyan(row, stream)}`);
      case 'blockquote':
        return this.blocks(token.tokens, width - 2).map((row) => `${dim('│', stream)} ${row}`);
      case 'list':
        return this.#list(token, width);
      case 'table':
        return this.#table(token, width);
      case 'hr':
        return [dim('─'.repeat(Math.max(1, width)), stream)];
      default:
        return linesAsWritten(token.raw.trimEnd(), width);
    }
  }

  #list({ items, ordered, start }: Tokens.List, width: number): string[] {
    return items.flatMap(({ tokens, task, checked }, index) => {
      const box = task ? `[${checked ? 'x' : ' '}] ` : '';
      const marker = `${ordered ? `${Number(start) + index}.` : '•'} ${box}`;
      const rows = this.blocks(tokens, width - marker.length, []);
      return hang(marker, rows.length > 0 ? rows : ['']);
    });
  }

  /** Cells wrap, so nothing is cut. Where even that does not fit, each row becomes a list of its cells. */
  #table({ header, rows }: Tokens.Table, width: number): string[] {
    const titles = header.map(({ tokens }) => bold(this.#inline(tokens), this.stream));
    const body = rows.map((row) => row.map(({ tokens }) => this.#inline(tokens)));
    const natural = titles.map((title, column) =>
      body.reduce((widest, row) => Math.max(widest, widthOf(row[column] ?? '')), widthOf(title)),
    );
    const room = width - 2 * (titles.length - 1);
    const widths = shrinkToFit(natural, room, NARROWEST_CELL);
    if (sum(widths) > room) {
      const records = body.map((row) => row.map((cell, column) => `${titles[column]}: ${cell}`).join('\n'));
      return wrapWords(records.join('\n\n'), width);
    }
    const rule = dim(widths.map((columns) => '─'.repeat(columns)).join('  '), this.stream);
    return [...sideBySide(titles, widths), rule, ...body.flatMap((row) => sideBySide(row, widths))];
  }

  #inline(tokens: Token[]): string {
    return (tokens as MarkedToken[]).map((token) => this.#span(token)).join('');
  }

  #span(token: MarkedToken): string {
    const { stream } = this;
    switch (token.type) {
      case 'strong':
        return bold(this.#inline(token.tokens), stream);
      case 'em':
        return italic(this.#inline(token.tokens), stream);
      case 'del':
        // Without its marks, struck text would read as if it still held.
        return strikethrough(`~${this.#inline(token.tokens)}~`, stream);
      case 'codespan': {
        const code = printable(token.text);
        return cyan(code, stream) === code ? `\`${code}\`` : cyan(code, stream);
      }
      case 'link':
      case 'image': {
        // The address is always shown, so that a link cannot pass for another.
        const address = underline(printable(token.href), stream);
        return token.text === token.href ? address : `${this.#inline(token.tokens)} (${address})`;
      }
      case 'br':
        return '\n';
      case 'checkbox':
        return '';
      case 'escape':
        return printable(token.text);
      case 'text':
        return printable(token.text.replace(/&\w+;/g, (entity) => ENTITIES[entity] ?? entity));
      default:
        return printable(token.raw);
    }
  }
}

function linesAsWritten(text: string, width: number): string[] {
  return text.split('\n').flatMap((line) => wrapExactly(printable(line), width));
}

function sideBySide(cells: string[], widths: number[]): string[] {
  const columns = widths.map((width, column) => wrapWords(cells[column] ?? '', width));
  return Array.from({ length: Math.max(...columns.map((rows) => rows.length)) }, (_, row) =>
    widths
      .map((width, column) => pad(columns[column]?.[row] ?? '', width))
      .join('  ')
      .trimEnd(),
  );
}
