/** Cutting Markdown into messages that a platform takes. A code block that is cut is closed, and opened again. */

/** Characters. No platform takes more in a message, so no longer piece is ever measured. */
const LONGEST_PIECE = 40_000;
/** Best first. One counts only in the second half of a piece. */
const BREAKS = ['\n\n', '\n', ' '];
const FENCE = /^([ \t>]*)(`{3,}(?=[^`]*$)|~{3,})(.*)$/;

/** Quotes and lists within each other. A Markdown parser recurses for each, and would run out of stack. */
const TOO_DEEP = /^(?:[ \t]*(?:>|[-+*][ \t]|\d+[.)][ \t])){100}/m;

const graphemes = new Intl.Segmenter();

/** Each piece satisfies `fits`. They are made one by one, so a caller may stop early. */
export function* splitMarkdown(markdown: string, fits: (piece: string) => boolean): Generator<string> {
  let rest = markdown.toWellFormed().trimEnd();
  let reopening = '';
  while (rest !== '') {
    const pieceUpTo = (end: number): string => closed(reopening + rest.slice(0, end));
    const most = longestFitting(Math.min(rest.length, LONGEST_PIECE), (end) => isPostable(pieceUpTo(end), fits));
    const end = most === rest.length ? most : breakBefore(rest, most);
    const piece = pieceUpTo(end);
    if (piece.trim() !== '') yield piece;
    const fence = openFence(reopening + rest.slice(0, end));
    reopening = fence ? `${fence.opening}\n` : '';
    rest = rest.slice(end);
  }
}

/** Text that an adapter cannot render is cut smaller. To fail on it would hold up its chat for good. */
function isPostable(piece: string, fits: (piece: string) => boolean): boolean {
  try {
    return !TOO_DEEP.test(piece) && fits(piece);
  } catch (error) {
    if (error instanceof RangeError) return false;
    throw error;
  }
}

function longestFitting(limit: number, fitsUpTo: (end: number) => boolean): number {
  if (fitsUpTo(limit)) return limit;
  let [fitting, tooLong] = [0, limit];
  while (tooLong - fitting > 1) {
    const middle = (fitting + tooLong) >> 1;
    if (fitsUpTo(middle)) fitting = middle;
    else tooLong = middle;
  }
  if (fitting < 2) throw new Error('The adapter says that not even one character fits in a message.');
  return fitting;
}

function breakBefore(text: string, limit: number): number {
  for (const mark of BREAKS) {
    const at = text.lastIndexOf(mark, limit - mark.length);
    if (at > limit / 2) return at + mark.length;
  }
  // A single grapheme can be longer than a message, and is then cut between its code points.
  const wholeCodePoints = text.slice(0, limit).isWellFormed() ? limit : limit - 1;
  return graphemes.segment(text.slice(0, limit + 2)).containing(limit)?.index || wholeCodePoints;
}

function closed(markdown: string): string {
  const fence = openFence(markdown);
  return fence ? `${markdown.replace(/\n$/, '')}\n${fence.closing}` : markdown.trimEnd();
}

/** The code block in which `markdown` ends, if it does. */
function openFence(markdown: string): { opening: string; closing: string } | undefined {
  let open: { indent: string; marks: string; info: string } | undefined;
  for (const line of markdown.split(/\r?\n/)) {
    const [, indent = '', marks, info = ''] = FENCE.exec(line) ?? [];
    if (marks === undefined) continue;
    if (!open) open = { indent, marks, info };
    else if (marks.startsWith(open.marks) && info.trim() === '') open = undefined;
  }
  if (!open) return undefined;
  // Both lines are short whatever the text holds, so that each piece has room for some of the code.
  const closing = open.indent.slice(0, 40) + open.marks.slice(0, 40);
  return { opening: closing + (/^[\w+#-]{1,30}/.exec(open.info)?.[0] ?? ''), closing };
}
