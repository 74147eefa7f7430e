/** The one place that turns a file's bytes into text, and back into the same bytes. */
import { isUtf8 } from 'node:buffer';

export interface Encoding {
  /** `legacy` is any other 8-bit text. It is shown as Windows-1252, which maps every byte and so loses none. */
  charset: 'utf-8' | 'utf-16le' | 'utf-16be' | 'legacy';
  bom: boolean;
  /** Bytes that belong to no character, in text that is otherwise UTF-8. */
  strays?: Strays;
}

export interface DecodedText {
  /** Without the BOM. Line ends are as they were. A stray byte is U+FFFD. */
  text: string;
  /** Where there are stray bytes: `text` with each in a form that `encodeText` writes back. It is not for showing. */
  lossless?: string;
  encoding: Encoding;
}

/** Bytes 0x80 to 0x9F, the only range in which Windows-1252 differs from Latin-1. Node 20 confuses the two. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Undefined for binary content. */
export function decodeText(content: Uint8Array): DecodedText | undefined {
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.byteLength);
  const encoding = detect(bytes);
  if (!encoding) return undefined;
  const text = decode(bytes, encoding).slice(encoding.bom ? 1 : 0);
  if (text.includes('\0')) return undefined;
  return encoding.strays ? { text: text.toWellFormed(), lossless: text, encoding } : { text, encoding };
}

/** Bytes do not tell one code page from another, so whoever reads the text should know that it rests on a guess. */
export function encodingWarnings(name: string, { charset, strays }: Encoding): string[] {
  if (strays) {
    const { count, lines } = strays;
    const where = `${lines.length > 1 ? 'lines' : 'line'} ${lines.join(', ')}`;
    const what = count > 1 ? `${count} stray bytes, the first on` : 'a stray byte on';
    return [`${name} is UTF-8 but for ${what} ${where}, shown as \ufffd.`];
  }
  if (charset !== 'legacy') return [];
  return [`${name} is not UTF-8, and was read as Windows-1252. If it is in another code page, convert it to UTF-8.`];
}

/** Lines that end in CR alone, as Excel for Mac still saves them. */
export function hasCrLineEnds(text: string): boolean {
  return !text.includes('\n') && text.includes('\r');
}

/** Throws a RangeError that names a character which the encoding cannot hold. */
export function encodeText(text: string, { charset, bom, strays }: Encoding): Buffer {
  const marked = bom ? `\ufeff${text}` : text;
  if (charset === 'utf-8') return strays ? encodeWithStrays(marked) : Buffer.from(marked);
  if (charset === 'utf-16le') return Buffer.from(marked, 'utf16le');
  if (charset === 'utf-16be') return Buffer.from(marked, 'utf16le').swap16();
  const narrowed = text.replace(/[^\0-\xff]/gu, (character) => {
    const index = WINDOWS_1252.indexOf(character);
    if (index < 0) throw new RangeError(`The file's 8-bit encoding cannot hold "${character}".`);
    return String.fromCharCode(0x80 + index);
  });
  return Buffer.from(narrowed, 'latin1');
}

function decode(bytes: Buffer, { charset, strays }: Encoding): string {
  if (charset === 'utf-8') return strays ? decodeWithStrays(bytes) : bytes.toString();
  if (charset === 'utf-16le') return bytes.toString('utf16le');
  if (charset === 'utf-16be') return Buffer.from(bytes).swap16().toString('utf16le');
  const units = Buffer.allocUnsafe(bytes.length * 2);
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    units.writeUInt16LE(byte >= 0x80 && byte <= 0x9f ? WINDOWS_1252.charCodeAt(byte - 0x80) : byte, at * 2);
  }
  return units.toString('utf16le');
}

function detect(bytes: Buffer): Encoding | undefined {
  const start = bytes.subarray(0, 3).toString('hex');
  if (bytes.length % 2 === 0) {
    if (start.startsWith('fffe')) return { charset: 'utf-16le', bom: true };
    if (start.startsWith('feff')) return { charset: 'utf-16be', bom: true };
    if (mostlyZero(bytes, 1)) return { charset: 'utf-16le', bom: false };
    if (mostlyZero(bytes, 0)) return { charset: 'utf-16be', bom: false };
  }
  if (bytes.includes(0)) return undefined;
  const bom = start === 'efbbbf';
  if (isUtf8(bytes)) return { charset: 'utf-8', bom };
  const { strays, characters } = surveyUtf8(bytes);
  return bom || characters >= strays.count ? { charset: 'utf-8', bom, strays } : { charset: 'legacy', bom: false };
}

/** Unmarked UTF-16 shows itself by the zero in every other byte of its ASCII characters. */
function mostlyZero(bytes: Buffer, parity: 0 | 1): boolean {
  const sample = bytes.subarray(0, 1024);
  return sample.filter((byte, index) => byte === 0 && index % 2 === parity).length > sample.length / 4;
}

/**
 * UTF-8 in which a few bytes belong to no character. Each is held as a lone surrogate, U+DC80 to U+DCFF, as Python's
 * `surrogateescape` does. No valid text has one, so it can be written back as the byte that it was.
 */

const ESCAPE = 0xdc00;
const ESCAPED = /([\udc80-\udcff])/u;
const SHOWN_AS_REPLACEMENT = /[\udc80-\udcff\ufffd]/gu;

export interface Strays {
  count: number;
  /** The first few lines that have one, from 1. */
  lines: number[];
}

const NAMED_LINES = 5;

/** `characters` counts the valid ones outside ASCII, which a code page makes only by chance. */
export function surveyUtf8(bytes: Buffer): { strays: Strays; characters: number } {
  const strays: Strays = { count: 0, lines: [] };
  let characters = 0;
  for (let at = 0, line = 1; at < bytes.length; ) {
    const length = sequenceLength(bytes, at);
    if (bytes[at] === 0x0a) line++;
    if (length > 1) characters++;
    if (length === 0) {
      strays.count++;
      if (strays.lines.length < NAMED_LINES && strays.lines.at(-1) !== line) strays.lines.push(line);
    }
    at += length || 1;
  }
  return { strays, characters };
}

export function decodeWithStrays(bytes: Buffer): string {
  const units = Buffer.allocUnsafe(bytes.length * 2);
  let end = 0;
  for (let at = 0; at < bytes.length; ) {
    const length = sequenceLength(bytes, at);
    const lead = bytes[at++] ?? 0;
    let point = length === 0 ? ESCAPE + lead : length === 1 ? lead : lead & (0x7f >> length);
    for (let more = length - 1; more > 0; more--) point = (point << 6) | ((bytes[at++] ?? 0) & 0x3f);
    if (point > 0xffff) end = units.writeUInt16LE(0xd7c0 + (point >> 10), end);
    end = units.writeUInt16LE(point > 0xffff ? 0xdc00 + (point & 0x3ff) : point, end);
  }
  return units.toString('utf16le', 0, end);
}

export function encodeWithStrays(text: string): Buffer {
  const parts = text.split(ESCAPED);
  return Buffer.concat(parts.map((part, i) => (i % 2 ? Buffer.of(part.charCodeAt(0) - ESCAPE) : Buffer.from(part))));
}

/** Whoever copies text with stray bytes copies U+FFFD. If `copy` has as many as `original` showed, they go back. */
export function withStraysOf(original: string, copy: string): string {
  const plain = copy.toWellFormed();
  if (original.isWellFormed()) return plain;
  const shown = original.match(SHOWN_AS_REPLACEMENT) ?? [];
  if (plain.match(SHOWN_AS_REPLACEMENT)?.length !== shown.length) return plain;
  let index = 0;
  return plain.replace(SHOWN_AS_REPLACEMENT, (found) => shown[index++] ?? found);
}

/** The bytes in the character that starts here, by table 3-7 of the Unicode standard. 0 if none does. */
function sequenceLength(bytes: Buffer, at: number): number {
  const lead = bytes[at] ?? 0;
  if (lead < 0x80) return 1;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const second = bytes[at + 1] ?? 0;
  if (second < (lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80)) return 0;
  if (second > (lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf)) return 0;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  for (let next = 2; next < length; next++) if (((bytes[at + next] ?? 0) & 0xc0) !== 0x80) return 0;
  return length;
}
