/** Finding text that looks like what the model typed, and saying how it differs. */
import { clip } from '../policy/text.js';

const SHOWN_LINES = 20;
const LONGEST_LINE = 500;
const NAMED_CHARACTERS = 8;
/** Characters. Folding more would hold up the worker for a mere hint. */
const LARGEST_SEARCHED = 4_000_000;

/** Without what is hard to see or to type: case, accents, spacing and the style of quotes and dashes. Lines stay. */
export function folded(text: string): string {
  return text
    .replace(/[‘’‚‛′´`“”„‟″«»"]/g, "'")
    .normalize('NFKD')
    .replace(/[\p{Pd}−]+/gu, '-')
    .replace(/[^\S\n]|[\p{Cf}\p{M}]/gu, '')
    .toLowerCase();
}

/** Names, by code point, the characters outside ASCII that `found` has and `typed` lacks. */
export function oddCharactersIn(found: string, typed: string): string {
  const odd = [...new Set(found.match(/[^\n\r -~]/gu))].filter((character) => !typed.includes(character));
  const names = odd.slice(0, NAMED_CHARACTERS).map((character) => {
    const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0');
    return `${JSON.stringify(character)} (U+${code})`;
  });
  return names.length > 0 ? `\nIt has ${names.join(', ')}.` : '';
}

/** The numbered lines of `text` that nearly match `wanted`, or else that follow the one match of its first line. */
export function nearLines(text: string, wanted: string): string | undefined {
  if (text.length > LARGEST_SEARCHED) return undefined;
  // Read's line numbers are sometimes copied with the text.
  const needles = [wanted, wanted.replace(/^ *\d+\t/gm, '')].map((form) => folded(form).trim());
  const haystack = folded(text);
  const [firstLine = '', ...others] = needles[1]?.split('\n') ?? [];
  const isUnique = haystack.indexOf(firstLine) === haystack.lastIndexOf(firstLine);
  const match = [...needles, isUnique ? firstLine : ''].find((needle) => needle !== '' && haystack.includes(needle));
  if (match === undefined) return undefined;

  const first = haystack.slice(0, haystack.indexOf(match)).split('\n').length;
  const lines = text.split(/\r?\n/).slice(first - 1, first + others.length);
  const rows = lines.slice(0, SHOWN_LINES).map((line, index) => `${first + index}\t${clip(line, LONGEST_LINE)}`);
  const more = lines.length > SHOWN_LINES ? '\n…' : '';
  return rows.join('\n') + more + oddCharactersIn(lines.join('\n'), wanted);
}
