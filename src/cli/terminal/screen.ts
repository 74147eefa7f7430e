/**
 * The terminal while a session runs. Beneath the lines that stay there is a live part that is drawn again and again,
 * and beneath that perhaps a line to type in. Text that may yet be withdrawn appears only in the live part.
 */
import { createInterface, type Interface } from 'node:readline';
import { isInteractive } from './style.js';

const FRAME_MS = 50;
const [NO_WRAP, WRAP] = ['\x1b[?7l', '\x1b[?7h'];

export class Screen {
  readonly interactive = isInteractive(process.stderr);
  /** Whether there is someone to ask. */
  readonly canAsk = this.interactive && process.stdin.isTTY === true;
  #live: () => string[] = () => [];
  #liveRows = 0;
  #frame?: NodeJS.Timeout;
  #input?: Interface;
  #onLine: (line: string) => void = () => {};

  /** A line that stays. The caller has made it printable. */
  write(line: string, stream: NodeJS.WriteStream = process.stderr): void {
    this.#erase();
    stream.write(`${line}\n`);
    this.#draw();
  }

  /** `lines` is called for each frame. Only a terminal gets them. */
  showLive(lines: () => string[]): void {
    this.#live = lines;
    if (this.interactive) this.#frame ??= setTimeout(() => this.#redraw(), FRAME_MS);
  }

  /** Opens the line to type in, or changes its prompt. `onEnd` is told of Ctrl-D. */
  ask(prompt: string, onLine: (line: string) => void, onEnd?: () => void): void {
    this.#erase();
    this.#onLine = onLine;
    this.#input ??= this.#open();
    if (onEnd) this.#input.once('close', onEnd);
    this.#input.setPrompt(prompt);
    this.#draw();
  }

  /** Removes what is typed so far, and returns it. */
  takeTyped(): string {
    const typed = this.#input?.line ?? '';
    this.#input?.write(null, { ctrl: true, name: 'e' });
    this.#input?.write(null, { ctrl: true, name: 'u' });
    return typed;
  }

  type(text: string): void {
    this.#input?.write(text);
  }

  stopAsking(): void {
    this.#input?.close();
  }

  close(): void {
    this.#live = () => [];
    this.stopAsking();
    this.#redraw();
  }

  #open(): Interface {
    const input = createInterface({ input: process.stdin, output: process.stderr });
    input.on('SIGINT', () => process.emit('SIGINT'));
    input.on('close', () => {
      this.#erase();
      this.#input = undefined;
      this.#draw();
    });
    input.on('line', (line) => {
      const typed = input.getPrompt() + line;
      this.#liveRows += Math.floor(typed.length / (process.stderr.columns || 80)) + 1;
      if (line.trim() === '') this.#redraw();
      else this.write(typed);
      this.#onLine(line);
    });
    return input;
  }

  #redraw(): void {
    clearTimeout(this.#frame);
    this.#frame = undefined;
    this.#erase();
    this.#draw();
  }

  #erase(): void {
    if (!this.interactive) return;
    const rows = this.#liveRows + (this.#input?.getCursorPos().rows ?? 0);
    process.stderr.write(`${rows > 0 ? `\x1b[${rows}A` : ''}\r\x1b[J`);
    this.#liveRows = 0;
  }

  #draw(): void {
    if (!this.interactive) return;
    // With wrapping off each line takes one row, whatever its characters' widths, so it can be erased exactly.
    const lines = this.#live().slice(-Math.max(1, (process.stderr.rows || 24) - 4));
    if (lines.length > 0) process.stderr.write(`${NO_WRAP}${lines.join('\n')}${WRAP}\n`);
    this.#liveRows = lines.length;
    // Readline first moves up over the rows that it believes it has drawn.
    process.stderr.write('\n'.repeat(this.#input?.getCursorPos().rows ?? 0));
    this.#input?.prompt(true);
  }
}
