/**
 * A place to type a draft of one or more lines. Begin with `Editor`. `keyboard.ts` feeds it, and `history.ts` keeps
 * what was sent.
 *
 * Node's readline does the editing, so its usual keys work, but it knows only one line and draws only at the cursor.
 * It is therefore given no streams: line ends stand in its line as a marker, and `layOut` does the drawing.
 */
import { createInterface, type Interface, type Key } from 'node:readline';
import { PassThrough } from 'node:stream';
import { cyan, dim, printable } from '../style.js';
import { hang, widthOf, wrapExactly, wrapWords } from '../width.js';
import { HISTORY_SIZE } from './history.js';

/** Unicode sets this code point aside for a program's own use. */
const LINE_END = '\ufdd0';
/** Shift-Enter, from a terminal that tells it from Enter. */
const SHIFT_ENTER = '\x1b[13;2u';

export interface EditorOptions {
  label: string;
  submit(text: string): void;
  /** Called at Ctrl-D on an empty draft. */
  end?(): void;
  /** Shown beneath the draft. */
  hint?: string;
  /** Earlier drafts, newest first. */
  history?: string[];
  /** The slash words that Tab completes. */
  words?(): string[];
}

export interface Layout {
  rows: string[];
  cursor: { row: number; column: number };
}

export class Editor {
  readonly #line: Interface;

  constructor(private readonly options: EditorOptions) {
    const history = (options.history ?? []).map((text) => text.replaceAll('\n', LINE_END));
    this.#line = createInterface({ input: new PassThrough(), terminal: true, history, historySize: HISTORY_SIZE });
  }

  get text(): string {
    return this.#line.line.replaceAll(LINE_END, '\n');
  }

  clear(): void {
    this.#set('', 0);
  }

  insert(text: string): void {
    const { line, cursor } = this.#line;
    this.#set(line.slice(0, cursor) + text.replaceAll('\n', LINE_END) + line.slice(cursor), cursor + text.length);
  }

  /** `echo` gets the rows of a draft that is sent, before `submit` gets its text. */
  press(key: Key, echo: (draw: (width: number) => string[]) => void = () => {}): void {
    const { name, ctrl, meta, sequence } = key;
    const isEnter = name === 'return' || name === 'enter';
    if (sequence === SHIFT_ENTER || (isEnter && meta)) this.insert('\n');
    else if (isEnter) this.#enter(echo);
    else if (ctrl && name === 'd' && this.text === '') this.options.end?.();
    else if (name === 'tab') this.#complete();
    else if (!this.#movedByLine(name)) this.#line.write(sequence?.startsWith('\x1b') ? '' : (sequence ?? ''), key);
  }

  /** A draft that is taller than `height` shows the rows around the cursor. */
  layOut(width: number, height: number): Layout {
    const { label } = this.options;
    const indent = widthOf(label);
    // The last column is left for the cursor.
    const rowsOf = (text: string): string[] =>
      text.split('\n').flatMap((line) => wrapExactly(printable(line), width - indent - 1));
    const all = hang(cyan(label), rowsOf(this.text));
    const before = rowsOf(this.text.slice(0, this.#line.cursor));
    const top = Math.max(0, before.length - height);
    const matches = this.#completions();
    const tall = all.length > height ? `${this.text.split('\n').length} lines in all` : undefined;
    const hint = matches.length > 0 ? matches.join('  ') : (this.options.hint ?? tall);
    const hintRows = hint ? wrapWords(printable(hint), width).slice(0, 3) : [];
    return {
      rows: [...all.slice(top, top + height), ...hintRows.map((row) => dim(row))],
      cursor: { row: before.length - 1 - top, column: indent + widthOf(before.at(-1) ?? '') },
    };
  }

  #enter(echo: (draw: (width: number) => string[]) => void): void {
    const { text } = this;
    if (text[this.#line.cursor - 1] === '\\') {
      this.#line.write('', { name: 'backspace' });
      this.insert('\n');
      return;
    }
    if (text.trim() === '') return;
    // Readline adds the draft to its history, and begins a new one.
    this.#line.write('', { name: 'return' });
    const { label, submit } = this.options;
    const lines = printable(text.trimEnd()).split('\n');
    const rowsOf = (line: string, width: number): string[] =>
      /^\s/.test(line) ? wrapExactly(line, width) : wrapWords(line, width);
    echo((width) =>
      hang(
        cyan(label),
        lines.flatMap((line) => rowsOf(line, width - widthOf(label))),
      ),
    );
    submit(text);
  }

  /** Up and Down move within the draft. Only from its first or last line do they go through the history. */
  #movedByLine(name: string | undefined): boolean {
    if (name !== 'up' && name !== 'down') return false;
    const { line, cursor } = this.#line;
    const before = line.slice(0, cursor).split(LINE_END);
    const lines = line.split(LINE_END);
    const row = before.length - 1 + (name === 'up' ? -1 : 1);
    const target = lines[row];
    if (target === undefined) return false;
    const column = [...(before.at(-1) ?? '')].length;
    this.#set(line, [...lines.slice(0, row), [...target].slice(0, column).join('')].join(LINE_END).length);
    return true;
  }

  #completions(): string[] {
    const { text } = this;
    return /^\/\S*$/.test(text) ? (this.options.words?.() ?? []).filter((word) => word.startsWith(text)) : [];
  }

  #complete(): void {
    const [first, ...others] = this.#completions();
    if (first === undefined) return;
    let common = others.length === 0 ? `${first} ` : first;
    while (!others.every((word) => word.startsWith(common))) common = common.slice(0, -1);
    this.#set(common, common.length);
  }

  #set(line: string, cursor: number): void {
    Object.assign(this.#line, { line, cursor });
  }
}
