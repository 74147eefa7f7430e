/** Telling a line that stands in for text which was left out, such as `// ... rest unchanged`, from a real ellipsis. */

/** With fewer lines gone, nothing was worth abbreviating. */
const FEWEST_LOST = 3;
/** A bare `// ...` says little, so it counts only where most of a file of this many lines is gone. */
const LONG_FILE = 20;
const LONGEST_PLACEHOLDER = 160;

const COMMENT = /^(\/\/|#|--|;|%|\{?\/\*|<!--|\*\s|\(\*)/;
const BRACKETED = /^[.…\s*_]*[[(<].*[\])>][.…\s*_]*$/;
const ELLIPSIS = /^[^\p{L}\p{N}]*(\.{3}|…)|(\.{3}|…)[^\p{L}\p{N}]*$/u;
/** `...rest,` is code. */
const SPREAD = /\.{3}[\w.]+\s*([,)\]}:;]|$)/;

const REST = /^((the|all|keep|your) )*(rest|remainder|remaining|existing|previous|original|other|everything else)\b/;
const KEPT =
  /\b(unchanged|unmodified|omitted|truncated|for brevity|as (before|is)|no changes|(stays?|remains?|is|are) the same|same as)\b/;
const REST_OF_FILE = /^(the )?(rest|remainder) of (the )?(file|code|document)( (goes )?here)?$/;
const MORE_LINES = /^\d+ (more|other) lines\b/;

/** Words for a part of a file. A comment on what a program does is about other things, such as rows or errors. */
const PART_NOUN =
  'code|file|contents?|implementation|functions?|methods?|class(es)?|lines?|imports|tests|config(uration)?|sections?|document|page|module|component|logic|script|body';
const ENDS_IN_A_PART = new RegExp(`\\b(${PART_NOUN})( (goes )?here)?$`);
const NAMES_A_PART = new RegExp(`\\b(${PART_NOUN})\\b`);
const FILLER =
  'the|all|of|this|your|keep|is|are|as|for|no|goes|here|above|below|before|more|other|everything|else|stays?|remains?';
const OMISSION = 'rest|remainder|remaining|existing|unchanged|unmodified|omitted|truncated|brevity|same|changes';
const STOCK_WORD = new RegExp(`^(${PART_NOUN}|${FILLER}|${OMISSION})$`);
const SAYS_OMITTED = new RegExp(`\\b(${OMISSION})\\b`);

/** The new line of `after` that takes the place of lines of `before`, if there is one. */
export function abbreviationIn(before: string, after: string): string | undefined {
  const lines = linesOf(after);
  const suspects = lines.filter((line) => line.length <= LONGEST_PLACEHOLDER && isMarked(line));
  if (suspects.length === 0) return undefined;
  const old = linesOf(before);
  const [had, has] = [new Set(old), new Set(lines)];
  const shrink = old.length - lines.length;
  if (Math.max(shrink, old.filter((line) => !has.has(line)).length) < FEWEST_LOST) return undefined;

  const mostlyCopied = lines.filter((line) => had.has(line)).length >= lines.length / 2;
  const gutted = old.length >= LONG_FILE && shrink > old.length / 2 && mostlyCopied;
  return suspects.find((line) => !had.has(line) && isPlaceholder(line, { shrank: shrink > 0, gutted }));
}

function isMarked(line: string): boolean {
  return (
    COMMENT.test(line) || BRACKETED.test(line) || ELLIPSIS.test(line) || /^(the )?(rest|remainder) of /i.test(line)
  );
}

function isPlaceholder(line: string, { shrank, gutted }: { shrank: boolean; gutted: boolean }): boolean {
  const words = line
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]+/gu, ' ')
    .trim();
  const isComment = COMMENT.test(line);
  // It speaks of nothing but the file's own text, as `existing code here` does.
  const isStock = words.split(' ').every((word) => STOCK_WORD.test(word));
  if (!ELLIPSIS.test(line)) {
    if (gutted && isStock && SAYS_OMITTED.test(words)) return true;
    const isAboutFile = isStock || NAMES_A_PART.test(words) || (gutted && /^(the )?(rest|remainder) of /.test(words));
    return shrank && ((REST.test(words) && KEPT.test(words) && isAboutFile) || REST_OF_FILE.test(words));
  }
  if (words === '') return isComment && gutted;
  if (!isComment && SPREAD.test(line)) return false;
  if (MORE_LINES.test(words) || (REST.test(words) && (KEPT.test(words) || ENDS_IN_A_PART.test(words)))) return true;
  return (isComment || BRACKETED.test(line)) && shrank && (isStock || REST.test(words) || KEPT.test(words));
}

function linesOf(text: string): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
}
