/** Reading what the supervisor kept of a command's output: files named for their offset, perhaps with a gap. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { grouped } from '../../policy/text.js';
import { ifExists, namesIn } from '../../system/atomic-file.js';
import { unfinishedSequenceLength, withoutSequences } from '../../text/terminal.js';
import type { Observer } from '../site.js';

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
function textOf(pieces: Piece[], from: number): string {
  let text = '';
  let position = from;
  for (const { offset, bytes } of pieces) {
    if (offset > position) text += gapNote(offset - position);
    text += rawText(bytes);
    position = offset + bytes.length;
  }
  return text;
}

export function gapNote(bytes: number): string {
  return `\n[${grouped(bytes)} bytes of output left out]\n`;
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
function wholeSequences(pieces: Piece[]): Piece[] {
  return shortened(pieces, (bytes) => bytes.length - unfinishedSequenceLength(bytes.toString('latin1')));
}

function wholeLines(pieces: Piece[]): Piece[] {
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

/** Bytes of one command that are shown live. Each is a write to the store's feed. */
const LIVE_BYTES = 262_144;

/** Passes a command's output to watchers while it runs. A later attempt goes on where the last one stopped. */
export class LiveOutput {
  private lastEnd = 0;

  private constructor(
    private readonly folder: string,
    private readonly onOutput: Observer['onOutput'],
    private shown: number,
  ) {}

  static async open(folder: string, isResumed: boolean, onOutput: Observer['onOutput']): Promise<LiveOutput> {
    const shown = isResumed && (await ifExists(readFile(join(folder, 'shown'), 'utf8')));
    return new LiveOutput(folder, onOutput, Number(shown) || 0);
  }

  /** A line that is still growing waits, because a secret that is cut in two would escape redaction. */
  async showNew(): Promise<void> {
    const pieces = await this.unshown();
    const end = endOffset(pieces, this.shown);
    const ready = end === this.lastEnd || end >= LIVE_BYTES ? wholeCharacters(pieces) : wholeLines(pieces);
    this.lastEnd = end;
    if (!this.show(wholeSequences(ready), end)) return;
    // Losing this file only shows some output twice, which is no reason to fail the call.
    await writeFile(join(this.folder, 'shown'), String(this.shown), { mode: 0o600 }).catch(() => {});
  }

  async showRest(): Promise<void> {
    const pieces = await this.unshown();
    this.show(pieces, endOffset(pieces, this.shown));
  }

  private async unshown(): Promise<Piece[]> {
    return this.shown < LIVE_BYTES ? readPieces(this.folder, this.shown, LIVE_BYTES - this.shown) : [];
  }

  private show(pieces: Piece[], end: number): boolean {
    if (this.shown >= LIVE_BYTES) return false;
    const full = end >= LIVE_BYTES;
    const text = full
      ? `${textOf(wholeLines(pieces), this.shown)}[Live output ends here.]\n`
      : textOf(pieces, this.shown);
    if (text === '') return false;
    this.shown = full ? end : endOffset(pieces, this.shown);
    // A colour code in the middle of a secret, as grep prints one, would hide it from redaction.
    this.onOutput?.(withoutSequences(text));
    return true;
  }
}
