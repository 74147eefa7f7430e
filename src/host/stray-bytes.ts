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
