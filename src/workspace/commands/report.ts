/** How a command stands, and what it printed, decoded as a file's text would be. */
import { isUtf8 } from 'node:buffer';
import type { CallOutcome } from '../../contract/events.js';
import { decodeText, encodingWarnings, hasCrLineEnds } from '../../text/encoding.js';
import { has, isOver, type Journal } from './journal.js';
import { gapNote, type Piece, rawText } from './output.js';

const NOT_TEXT = 'The output has NUL bytes, shown as \ufffd. If it holds UTF-16 text, use Read or iconv on that file.';

export interface CommandReport {
  isOver: boolean;
  outcome: CallOutcome;
  /** Such as `Exit code 2`. */
  headline: string;
  /** It was stopped, or ran out of time. */
  interrupted: boolean;
  /** To be joined. A part that is `forTerminal` may hold colours and redrawn lines. */
  output: { text: string; forTerminal?: true }[];
  /** Where the output rests on a guess or is not all that was printed, and what became of stray processes. */
  remarks: string[];
}

/** `pieces` are the output from the byte `from` on. */
export function reportOn(journal: Journal, pieces: Piece[], from = 0): CommandReport {
  const output: CommandReport['output'] = [];
  const remarks = new Set<string>();
  let position = from;
  for (const { offset, bytes } of pieces) {
    if (offset > position) output.push({ text: gapNote(offset - position) });
    position = offset + bytes.length;
    const decoded = decode(bytes, pieces.length > 1);
    for (const warning of decoded?.warnings ?? [NOT_TEXT]) remarks.add(warning);
    if (!decoded) output.push({ text: rawText(bytes) });
    else if (isTableWithCrLineEnds(decoded.text)) output.push({ text: decoded.text.replaceAll('\r', '\n') });
    else output.push({ text: decoded.text, forTerminal: true });
  }
  const interrupted = has(journal, 'stopped', 'timeout', 'withdrawn');
  if (has(journal, 'swept') && !interrupted)
    remarks.add('Processes that outlived the shell were ended. To keep one, use run_in_background, without "&".');
  if (has(journal, 'unstored')) remarks.add('Some output could not be stored. The disk may be full.');
  if (has(journal, 'wiped'))
    remarks.add("Some output is lost: Perdure's record of the command was deleted while it ran.");
  return { isOver: isOver(journal), ...verdictOn(journal), interrupted, output, remarks: [...remarks] };
}

function verdictOn(journal: Journal): Pick<CommandReport, 'outcome' | 'headline'> {
  const { exit, timeout } = journal;
  if (!isOver(journal)) return { outcome: 'done', headline: 'Still running.' };
  if (has(journal, 'released'))
    return { outcome: 'unknown', headline: 'An earlier attempt has reported the result of this command.' };
  if (has(journal, 'withdrawn')) return { outcome: 'interrupted', headline: 'Interrupted before the command began.' };
  if (has(journal, 'stopped'))
    return { outcome: 'interrupted', headline: 'The command was stopped before it finished.' };
  if (exit === undefined) {
    return {
      outcome: 'unknown',
      headline:
        'The outcome is unknown: the command is gone and left no exit status, as happens when its machine or ' +
        'container restarts. It may have run in full, in part or not at all, and it was not run again. ' +
        'Check its effects before you repeat it.',
    };
  }
  if (timeout !== undefined) {
    // 124 is what timeout(1) reports. The shell's own code could be 0, if it traps the signal.
    return { outcome: 'error', headline: `Exit code 124\nThe command timed out after ${Number(timeout) / 1000} s.` };
  }
  return { outcome: exit === '0' ? 'done' : 'error', headline: `Exit code ${exit}` };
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
