/** Reading what the supervisor kept of a command's output: files named for their offset, perhaps with a gap. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { ifExists, namesIn } from '../../host/atomic-file.js';
import { grouped } from '../../policy/text.js';
import { unfinishedSequenceLength } from './terminal.js';

export interface Piece {
  /** In bytes, from the start of all that the command printed. */
  offset: number;
  bytes: Buffer;
}

/** What is kept from byte `from` on, up to `limit` bytes of it. Pieces that follow each other have a gap between. */
export async function readPieces(folder: string, from = 0, limit = Number.POSITIVE_INFINITY): Promise<Piece[]> {
  const names = await namesIn(folder);
  const offsets = names.flatMap((name) => /^output\.(\d+)$/.exec(name)?.[1] ?? []).map(Number);
  const runs: { offset: number; end: number; parts: Buffer[] }[] = [];
  let room = limit;
  for (const fileOffset of offsets.sort((a, b) => a - b)) {
    const offset = Math.max(from, fileOffset);
    const part = await readPart(join(folder, `output.${fileOffset}`), offset - fileOffset, room);
    if (!part?.length) continue;
    room -= part.length;
    const last = runs.at(-1);
    if (last?.end === offset) {
      last.parts.push(part);
      last.end += part.length;
    } else {
      runs.push({ offset, end: offset + part.length, parts: [part] });
    }
  }
  return runs.map(({ offset, parts }) => ({ offset, bytes: Buffer.concat(parts) }));
}

/** Valid text, whatever the bytes were, that says where and how much was left out. */
export function textOf(pieces: Piece[], from = 0, decode = rawText): string {
  let text = '';
  let position = from;
  for (const { offset, bytes } of pieces) {
    if (offset > position) text += `\n[${grouped(offset - position)} bytes of output left out]\n`;
    text += decode(bytes);
    position = offset + bytes.length;
  }
  return text;
}

/** As UTF-8, with its control codes. */
export function rawText(bytes: Buffer): string {
  return withoutNuls(bytes).toString();
}

export function endOffset(pieces: Piece[], from: number): number {
  const last = pieces.at(-1);
  return last ? last.offset + last.bytes.length : from;
}

/** For a command that is still printing: leaves a last character for later if some of its bytes are missing. */
export function wholeCharacters(pieces: Piece[]): Piece[] {
  return shortened(pieces, (bytes) => {
    const tail = bytes.subarray(-3).toString('latin1');
    const partial = /(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/.exec(tail);
    return bytes.length - (partial?.[0].length ?? 0);
  });
}

/** Likewise for a control sequence. */
export function wholeSequences(pieces: Piece[]): Piece[] {
  return shortened(pieces, (bytes) => bytes.length - unfinishedSequenceLength(bytes.toString('latin1')));
}

export function wholeLines(pieces: Piece[]): Piece[] {
  return shortened(pieces, (bytes) => Math.max(bytes.lastIndexOf('\n'), bytes.lastIndexOf('\r')) + 1);
}

function shortened(pieces: Piece[], length: (bytes: Buffer) => number): Piece[] {
  const last = pieces.at(-1);
  return last ? pieces.with(-1, { ...last, bytes: last.bytes.subarray(0, length(last.bytes)) }) : pieces;
}

/** In place, with a byte that is invalid in UTF-8: a NUL then decodes to U+FFFD as other binary does. */
function withoutNuls(bytes: Buffer): Buffer {
  for (let index = bytes.indexOf(0); index >= 0 && index < bytes.length; index++) {
    if (bytes[index] === 0) bytes[index] = 0xff;
  }
  return bytes;
}

async function readPart(path: string, start: number, limit: number): Promise<Buffer | undefined> {
  const file = await ifExists(() => openSync(path, 'r'));
  if (file === undefined) return undefined;
  try {
    const length = Math.min(fstatSync(file).size - start, limit);
    if (length <= 0) return undefined;
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, readSync(file, buffer, 0, length, start));
  } finally {
    closeSync(file);
  }
}
