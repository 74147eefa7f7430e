/** The terminal's input as keys and pastes. */
import { emitKeypressEvents, type Key } from 'node:readline';
import { PassThrough } from 'node:stream';
import { terminalFailed } from '../output.js';

/** In this mode a terminal puts marks around a paste, so that its line ends are not taken for Enter. */
const [BRACKET_PASTES, PLAIN_PASTES] = ['\x1b[?2004h', '\x1b[?2004l'];

export interface KeyListener {
  press(key: Key): void;
  paste(text: string): void;
}

/** Returns a function to call with each piece of input. */
export function decodeKeys(listener: KeyListener): (input: string) => void {
  const keys = new PassThrough();
  let pasted: string | undefined;
  const paste = (text: string): void => listener.paste(text.replace(/\r\n?/g, '\n'));
  emitKeypressEvents(keys);
  keys.on('keypress', (_: string | undefined, key: Key) => {
    if (key.name === 'paste-start') pasted ??= '';
    else if (key.name === 'paste-end') {
      paste(pasted ?? '');
      pasted = undefined;
    } else if (pasted === undefined) listener.press(key);
    else pasted += key.sequence;
  });
  return (input) => {
    // Some terminals mark no paste. But nobody types a line end and more text in the same instant.
    const isBarePaste = pasted === undefined && /[\r\n][^\r\n]/.test(input) && !/[^\P{Cc}\t\r\n]/u.test(input);
    if (isBarePaste) paste(input);
    else keys.emit('data', input);
  };
}

/** While it is open the terminal is in raw mode, where it echoes nothing and Ctrl-C is a key. */
export class Keyboard {
  readonly #decode: (input: string) => void;
  #open = false;

  constructor(listener: KeyListener) {
    this.#decode = decodeKeys(listener);
    // In raw mode Ctrl-D is a key too, so the input ends only when the terminal has gone.
    process.stdin.setEncoding('utf8').on('error', terminalFailed).on('end', terminalFailed);
    process.on('exit', () => this.setOpen(false));
  }

  setOpen(open: boolean): void {
    if (open === this.#open) return;
    this.#open = open;
    process.stdin.setRawMode(open);
    process.stderr.write(open ? BRACKET_PASTES : PLAIN_PASTES);
    if (open) process.stdin.on('data', this.#decode).resume();
    else process.stdin.off('data', this.#decode).pause();
  }
}
