/**
 * The terminal while a session runs. Beneath the lines that stay there is a live part that is drawn again and again,
 * and beneath that perhaps a place to type in. Text that may yet be withdrawn appears only in the live part.
 */
import type { Key } from 'node:readline';
import type { Editor } from './editor/index.js';
import { Keyboard } from './editor/keyboard.js';
import { hangup, terminalFailed } from './output.js';
import { isInteractive } from './style.js';
import { columnsOf, sum, widthOf, wrapWords } from './width.js';

const FRAME_MS = 50;
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h'];
const CLEAR = '\x1b[H\x1b[2J';

export class Screen {
  readonly interactive = isInteractive(process.stderr);
  /** Whether there is someone to ask. */
  readonly canAsk = this.interactive && process.stdin.isTTY === true;
  #live: (width: number) => string[] = () => [];
  /** The widths of the redrawn rows above the cursor. */
  #above: number[] = [];
  #frame?: NodeJS.Timeout;
  #afterBlank = true;
  #keyboard?: Keyboard;
  /** A question covers the message that is being typed, so that the one is never taken for the other. */
  readonly #editors: { message?: Editor; answer?: Editor } = {};

  constructor() {
    if (!this.interactive) return;
    process.stderr.on('resize', () => this.#redrawSoon());
    process.stderr.once('error', terminalFailed);
    hangup.addEventListener('abort', () => this.#keyboard?.setOpen(false));
  }

  get width(): number {
    return this.interactive ? columnsOf(process.stderr) : Infinity;
  }

  get height(): number {
    return process.stderr.rows || 24;
  }

  get #editor(): Editor | undefined {
    return this.#editors.answer ?? this.#editors.message;
  }

  /** Lines that stay. The caller has made them printable. */
  write(lines: string | string[], stream: NodeJS.WriteStream = process.stderr): void {
    if ((Array.isArray(lines) && lines.length === 0) || (hangup.aborted && stream.isTTY)) return;
    this.#erase();
    stream.write(`${[lines].flat().join('\n')}\n`);
    if (stream.isTTY) this.#afterBlank = lines === '';
    this.#draw();
  }

  /** Like `write`, for sentences: a terminal gets them wrapped at words. */
  say(text: string): void {
    this.write(this.interactive ? wrapWords(text, this.width) : text);
  }

  /** On a terminal, sets what follows apart by one blank line. */
  paragraph(): void {
    if (this.interactive && !this.#afterBlank) this.write('');
  }

  /** `rows` is called for each frame. Only a terminal gets them. */
  showLive(rows: (width: number) => string[]): void {
    this.#live = rows;
    this.#redrawSoon();
  }

  /** Opens a place to type in, or with no editor closes it. */
  edit(place: 'message' | 'answer', editor: Editor | undefined): void {
    this.#editors[place] = editor;
    if (hangup.aborted) return;
    if (editor) this.#keyboard ??= this.#openKeyboard();
    this.#keyboard?.setOpen(this.#editor !== undefined);
    this.#redraw();
  }

  /** Empties the draft, and says whether there was one. */
  clearDraft(): boolean {
    const hadText = Boolean(this.#editor?.text);
    this.#editor?.clear();
    this.#redraw();
    return hadText;
  }

  close(): void {
    this.#live = () => [];
    this.#editors.answer = undefined;
    this.edit('message', undefined);
  }

  #openKeyboard(): Keyboard {
    const paste = (text: string): void => {
      this.#editor?.insert(text);
      this.#redrawSoon();
    };
    return new Keyboard({ press: (key) => this.#press(key), paste });
  }

  #press(key: Key): void {
    if (key.ctrl && key.name === 'c') process.emit('SIGINT');
    else if (key.ctrl && key.name === 'z') this.#suspend();
    else if (key.ctrl && key.name === 'l') process.stderr.write(CLEAR);
    else this.#editor?.press(key, (draw) => this.#echo(draw(this.width)));
    this.#redrawSoon(0);
  }

  #echo(rows: string[]): void {
    if (!this.#editors.answer) this.paragraph();
    this.write(rows);
  }

  #suspend(): void {
    this.#erase();
    this.#keyboard?.setOpen(false);
    // A terminal would stop the whole job, with a parent such as npm. The call returns when the job is brought back.
    process.kill(0, 'SIGTSTP');
    this.#keyboard?.setOpen(true);
  }

  #redrawSoon(delayMs = FRAME_MS): void {
    if (!this.interactive || (this.#frame && delayMs > 0)) return;
    clearTimeout(this.#frame);
    this.#frame = setTimeout(() => this.#redraw(), delayMs);
  }

  #redraw(): void {
    clearTimeout(this.#frame);
    this.#frame = undefined;
    this.#erase();
    this.#draw();
  }

  #erase(): void {
    if (!this.interactive || hangup.aborted) return;
    // A window that was made narrower has broken the rows that no longer fit.
    const rows = sum(this.#above.map((width) => Math.max(1, Math.ceil(width / this.width))));
    process.stderr.write(`${rows > 0 ? `\x1b[${rows}A` : ''}\r\x1b[J`);
    this.#above = [];
  }

  #draw(): void {
    if (!this.interactive || hangup.aborted) return;
    const { width, height } = this;
    const draft = this.#editor?.layOut(width, Math.max(1, Math.floor(height / 2)));
    const { rows: typed, cursor } = draft ?? { rows: [''], cursor: { row: 0, column: 0 } };
    // What has scrolled off the top can no longer be erased.
    const live = this.#live(width).slice(-Math.max(1, height - typed.length - 2));
    if (draft && !this.#editors.answer && (live.length > 0 || !this.#afterBlank)) live.push('');
    const rows = [...live, ...typed];
    const up = typed.length - 1 - cursor.row;
    const toCursor = `${up > 0 ? `\x1b[${up}A` : ''}\r${cursor.column > 0 ? `\x1b[${cursor.column}C` : ''}`;
    // With wrapping off each line takes one row, even if the terminal disagrees about a character's width.
    if (draft || live.length > 0) process.stderr.write(`${NO_WRAP}${rows.join('\n')}${WRAP}${toCursor}`);
    this.#above = rows.slice(0, live.length + cursor.row).map((row) => Math.min(width, widthOf(row)));
  }
}
