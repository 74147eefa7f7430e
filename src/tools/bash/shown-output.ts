/** A command's output as the model gets it: decoded as `Read` would, and as a terminal would show it. */
import { isUtf8 } from 'node:buffer';
import { decodeText, encodingWarnings, hasCrLineEnds } from '../../host/text-encoding.js';
import type { ToolServices } from '../tool.js';
import { type Piece, rawText, textOf } from './output.js';
import { asTerminalShows } from './terminal.js';

const REDRAWN = "Redrawn lines show their last state. To see all, pipe through tr '\\r' '\\n'.";
const NOT_TEXT = 'The output has NUL bytes, shown as \ufffd. If it holds UTF-16 text, use Read or iconv on that file.';

/** `remarks` say where the text rests on a guess, or is not all that was printed. */
export function shownOutput(
  pieces: Piece[],
  from: number,
  { redact }: ToolServices,
): { text: string; remarks: string[] } {
  const remarks = new Set<string>();
  const text = textOf(pieces, from, (bytes) => {
    const decoded = decode(bytes, pieces.length > 1);
    for (const warning of decoded?.warnings ?? [NOT_TEXT]) remarks.add(warning);
    if (!decoded) return rawText(bytes);
    if (isTableWithCrLineEnds(decoded.text)) return decoded.text.replaceAll('\r', '\n');
    // A secret that was partly written over would no longer be recognised.
    const shown = asTerminalShows(redact(decoded.text));
    if (shown.redrawn) remarks.add(REDRAWN);
    return shown.text;
  });
  return { text, remarks: [...remarks].map((remark) => `[${remark}]`) };
}

function decode(bytes: Buffer, besideGap: boolean): { text: string; warnings: string[] } | undefined {
  if (besideGap && !bytes.includes(0) && isUtf8(withoutCutCharacters(bytes)))
    return { text: bytes.toString(), warnings: [] };
  const decoded = decodeText(bytes);
  if (!decoded) return undefined;
  const { text, encoding } = decoded;
  if (!encoding.charset.startsWith('utf-16')) return { text, warnings: encodingWarnings('The output', encoding) };
  // Unlike a file, output may be names that end in NUL, or have other text before the mark.
  if (!encoding.bom && (!text.includes('\n') || /[\ufeff\ufffe]/.test(text))) return undefined;
  return { text: text.toWellFormed(), warnings: ['All of the output was read as UTF-16.'] };
}

/**
 * Its first two lines have as many fields, and are not frames of a progress line: those are words around figures, and
 * differ only in the figures. In doubt it is a table, since rows that are written over each other make false data.
 */
function isTableWithCrLineEnds(text: string): boolean {
  if (!hasCrLineEnds(text) || text.includes('\x1b')) return false;
  const [header = '', row = ''] = text.split('\r', 2).map((line) => line.replace(/"[^"]*"/g, 'text'));
  const fields = (line: string, delimiter: string): number => line.split(delimiter, 1000).length;
  if (![...',;\t'].some((by) => fields(header, by) > 1 && fields(header, by) === fields(row, by))) return false;
  const form = (line: string): string => line.replace(/[\d.]+/g, '0').replaceAll(' ', '');
  return !(/\d/.test(header) && /%|[,;] /.test(header) && form(header) === form(row));
}

/** A gap may begin or end within a character, which says nothing of the encoding. */
function withoutCutCharacters(bytes: Buffer): Buffer {
  const start = /^[\x80-\xbf]*/.exec(bytes.toString('latin1', 0, 3))?.[0].length ?? 0;
  const end = /[\xc2-\xf4][\x80-\xbf]*$/.exec(bytes.subarray(-3).toString('latin1'))?.[0].length ?? 0;
  return bytes.subarray(start, bytes.length - end);
}
