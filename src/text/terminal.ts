/**
 * What a terminal would show of a command's output: no colours, and only the last state of what was redrawn.
 *
 * A full emulator keeps attributes for every cell, which for megabytes of output takes seconds and a great deal of
 * memory. Here time and memory are linear in the input, whatever it holds.
 */

/** Only the last rows can be redrawn, as on a screen. A longer line goes on in the next row, and is joined again. */
const ROWS = 128;
const COLUMNS = 4096;
const [BELL, BACKSPACE, NEWLINE, RETURN, ESCAPE, SPACE] = [0x07, 0x08, 0x0a, 0x0d, 0x1b, 0x20];

/** After ESC: a control sequence, a string such as a title or a link's address, or a short escape. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: They end a string sequence.
const SEQUENCE = /\[([0-?]{0,64})[ -/]{0,4}([@-~])|[\]P_^][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]{0,4}([0-~])/y;
const ANY_SEQUENCE = new RegExp(`\x1b(?:${SEQUENCE.source})`, 'g');
// biome-ignore lint/suspicious/noControlCharactersInRegex: They begin and end a sequence.
const UNFINISHED = /\x1b(?:\[[0-?]{0,64}[ -/]{0,4}|[\]P_^][^\x07\x1b\n]*\x1b?|[ -/]{0,4})$/;

export function withoutSequences(output: string): string {
  return output.replace(ANY_SEQUENCE, '');
}

/** How many characters at the end begin a sequence whose rest is still to come. */
export function unfinishedSequenceLength(output: string): number {
  return UNFINISHED.exec(output)?.[0].length ?? 0;
}

/** `redrawn` says that some text was written over or erased. */
export function asTerminalShows(output: string): { text: string; redrawn: boolean } {
  if (!['\x1b', '\r', '\b'].some((control) => output.includes(control))) return { text: output, redrawn: false };
  const screen = new Screen(output.length);
  for (let at = 0; at < output.length; at++) {
    const unit = output.charCodeAt(at);
    if (unit === NEWLINE) screen.newLine();
    else if (unit === RETURN) screen.column = 0;
    else if (unit === BACKSPACE) screen.column = Math.max(0, screen.column - 1);
    else if (unit === ESCAPE) {
      SEQUENCE.lastIndex = at + 1;
      const match = SEQUENCE.exec(output);
      if (!match) continue;
      at += match[0].length;
      screen.obey(match[2] ?? `ESC ${match[3]}`, match[1] ?? '');
    } else if (unit !== BELL) screen.write(unit);
  }
  return { text: screen.text(), redrawn: screen.redrawn };
}

class Screen {
  column = 0;
  redrawn = false;
  /** Rows are counted from the start of the output, and kept in a ring. */
  #row = 0;
  #top = 0;
  #bottom = 0;
  #saved = { row: 0, column: 0 };
  readonly #cells = new Uint16Array(ROWS * COLUMNS);
  readonly #lengths = new Uint16Array(ROWS);
  readonly #wrapped = new Uint8Array(ROWS);
  /** Rows that have scrolled off, in UTF-16. */
  readonly #shown: Buffer;
  #end = 0;
  /** Spaces that moves of the cursor may still add. Without a limit, a few bytes could stand for thousands. */
  #padding: number;

  constructor(inputLength: number) {
    this.#padding = COLUMNS + (inputLength >> 2);
    this.#shown = Buffer.allocUnsafe(2 * (inputLength + this.#padding));
  }

  write(unit: number): void {
    if (this.column >= COLUMNS) {
      this.#wrapped[this.#row % ROWS] = 1;
      this.newLine();
    }
    const slot = this.#row % ROWS;
    const length = this.#lengths[slot] ?? 0;
    if (this.column > length) this.#pad(slot, length);
    const cell = slot * COLUMNS + this.column++;
    if (this.column > length) this.#lengths[slot] = this.column;
    else if (this.#cells[cell] !== unit) this.redrawn = true;
    this.#cells[cell] = unit;
  }

  newLine(): void {
    this.column = 0;
    if (++this.#row <= this.#bottom) return;
    if (this.#row - this.#top === ROWS) this.#scroll();
    this.#bottom = this.#row;
    this.#lengths[this.#row % ROWS] = 0;
    this.#wrapped[this.#row % ROWS] = 0;
  }

  obey(command: string, parameters: string): void {
    const given = Number.parseInt(parameters, 10) || 0;
    const count = given || 1;
    const { column } = this;
    if (command === 'A' || command === 'F') this.#move(this.#row - count, command === 'A' ? column : 0);
    else if (command === 'B' || command === 'E') this.#move(this.#row + count, command === 'B' ? column : 0);
    else if (command === 'C') this.#move(this.#row, column + count);
    else if (command === 'D') this.#move(this.#row, column - count);
    else if (command === 'G') this.#move(this.#row, count - 1);
    else if (command === 'K') this.#eraseInLine(given);
    else if (command === 'J' && given === 0) this.#eraseBelow();
    else if (command === 's' || command === 'ESC 7') this.#saved = { row: this.#row, column };
    else if (command === 'u' || command === 'ESC 8') this.#move(this.#saved.row, this.#saved.column);
    else if (command === 'H' || command === 'f') {
      // What `clear` wipes is still in a terminal's scrollback, so a jump only starts a fresh line.
      this.#move(this.#bottom, 0);
      if (this.#lengths[this.#row % ROWS]) this.newLine();
    }
  }

  text(): string {
    while (this.#top <= this.#bottom) this.#scroll();
    return this.#shown.toString('utf16le', 0, this.#end).toWellFormed();
  }

  #move(row: number, column: number): void {
    this.#row = Math.min(Math.max(row, this.#top), this.#bottom);
    this.column = Math.min(Math.max(column, 0), COLUMNS - 1);
  }

  #pad(slot: number, length: number): void {
    const spaces = Math.min(this.column - length, this.#padding);
    this.#padding -= spaces;
    this.column = length + spaces;
    this.#cells.fill(SPACE, slot * COLUMNS + length, slot * COLUMNS + this.column);
  }

  /** Mode 0 erases from the cursor on, 1 up to it, and 2 the whole row. */
  #eraseInLine(mode: number): void {
    const slot = this.#row % ROWS;
    const length = this.#lengths[slot] ?? 0;
    const from = mode === 0 ? this.column : 0;
    if (from >= length) return;
    this.redrawn = true;
    if (mode === 1 && this.column + 1 < length)
      this.#cells.fill(SPACE, slot * COLUMNS, slot * COLUMNS + this.column + 1);
    else this.#lengths[slot] = from;
  }

  #eraseBelow(): void {
    this.#eraseInLine(0);
    this.redrawn ||= this.#bottom > this.#row;
    this.#bottom = this.#row;
  }

  #scroll(): void {
    const slot = this.#top % ROWS;
    const start = slot * COLUMNS;
    const end = start + (this.#lengths[slot] ?? 0);
    for (let cell = start; cell < end; cell++) this.#end = this.#shown.writeUInt16LE(this.#cells[cell] ?? 0, this.#end);
    if (this.#top++ < this.#bottom && !this.#wrapped[slot]) this.#end = this.#shown.writeUInt16LE(NEWLINE, this.#end);
  }
}
