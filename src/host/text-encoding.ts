/** The one place that turns a file's bytes into text, and back into the same bytes. */
import { isUtf8 } from 'node:buffer';

export interface Encoding {
  /** `legacy` is any other 8-bit text. It is shown as Windows-1252, which maps every byte and so loses none. */
  charset: 'utf-8' | 'utf-16le' | 'utf-16be' | 'legacy';
  bom: boolean;
}

export interface DecodedText {
  /** Without the BOM. Line ends are as they were. */
  text: string;
  encoding: Encoding;
}

/** Bytes 0x80 to 0x9F, the only range in which Windows-1252 differs from Latin-1. Node 20 confuses the two. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Undefined for binary content. */
export function decodeText(content: Uint8Array): DecodedText | undefined {
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.byteLength);
  const encoding = detect(bytes);
  if (!encoding) return undefined;
  const text = decode(bytes, encoding.charset);
  return text.includes('\0') ? undefined : { text: encoding.bom ? text.slice(1) : text, encoding };
}

/** Bytes do not tell one code page from another, so whoever reads the text should know that it rests on a guess. */
export function encodingDoubts(name: string, { charset }: Encoding): string[] {
  if (charset !== 'legacy') return [];
  return [`${name} is not UTF-8, and was read as Windows-1252. If it is in another code page, convert it to UTF-8.`];
}

/** Throws a RangeError that names a character which the encoding cannot hold. */
export function encodeText(text: string, { charset, bom }: Encoding): Buffer {
  const marked = bom ? `\ufeff${text}` : text;
  if (charset === 'utf-8') return Buffer.from(marked);
  if (charset === 'utf-16le') return Buffer.from(marked, 'utf16le');
  if (charset === 'utf-16be') return Buffer.from(marked, 'utf16le').swap16();
  const narrowed = text.replace(/[^\0-\xff]/gu, (character) => {
    const index = WINDOWS_1252.indexOf(character);
    if (index < 0) throw new RangeError(`The file's 8-bit encoding cannot hold "${character}".`);
    return String.fromCharCode(0x80 + index);
  });
  return Buffer.from(narrowed, 'latin1');
}

function decode(bytes: Buffer, charset: Encoding['charset']): string {
  if (charset === 'utf-8') return bytes.toString();
  if (charset === 'utf-16le') return bytes.toString('utf16le');
  if (charset === 'utf-16be') return Buffer.from(bytes).swap16().toString('utf16le');
  return bytes.toString('latin1').replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80));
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
  return isUtf8(bytes) ? { charset: 'utf-8', bom: start === 'efbbbf' } : { charset: 'legacy', bom: false };
}

/** Unmarked UTF-16 shows itself by the zero in every other byte of its ASCII characters. */
function mostlyZero(bytes: Buffer, parity: 0 | 1): boolean {
  const sample = bytes.subarray(0, 1024);
  return sample.filter((byte, index) => byte === 0 && index % 2 === parity).length > sample.length / 4;
}
