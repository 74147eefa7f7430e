/** Text for a terminal: printable, and coloured only where someone is looking. */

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

function colour(code: number): Paint {
  return (text, stream = process.stderr) =>
    isInteractive(stream) && !process.env.NO_COLOR ? `\x1b[${code}m${text}\x1b[0m` : text;
}

export const bold = colour(1);
export const dim = colour(2);
export const red = colour(31);
export const green = colour(32);
export const yellow = colour(33);
export const cyan = colour(36);

export function dollars(amount: number): string {
  return `$${amount.toFixed(amount < 1 ? 4 : 2)}`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Makes a word safe to paste into a shell. */
export function quoted(word: string): string {
  return /^[\w./:@=][\w./:@=-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
