/** Text for a terminal: printable, and coloured only where someone is looking. */
import picocolors from 'picocolors';

export type Paint = (text: string, stream?: NodeJS.WriteStream) => string;

/** Control characters, and those that reorder text, become visible signs. Tabs and line ends stay. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\t\n\r]|\r(?!\n)|[\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x20 ? String.fromCharCode(0x2400 + code) : '\ufffd';
  });
}

/** JSON leaves some control characters as they are. */
export function printableJson(value: unknown, indent?: number): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, escaped);
}

export function isInteractive(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

/** The library would decide once, by standard output. Here each stream decides for itself. */
const palette = picocolors.createColors(true);

function style(apply: (text: string) => string): Paint {
  return (text, stream = process.stderr) => (isInteractive(stream) && !process.env.NO_COLOR ? apply(text) : text);
}

export const bold = style(palette.bold);
export const dim = style(palette.dim);
export const italic = style(palette.italic);
export const underline = style(palette.underline);
export const strikethrough = style(palette.strikethrough);
export const red = style(palette.red);
export const green = style(palette.green);
export const yellow = style(palette.yellow);
export const cyan = style(palette.cyan);

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Makes a word safe to paste into a shell. */
export function quoted(word: string): string {
  return /^[\w./:@=][\w./:@=-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
