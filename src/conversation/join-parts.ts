/** Making one answer of a reply that was cut and continued. */

/** A shorter match at a seam is as likely to be chance as repetition. */
const SHORTEST_OVERLAP = 12;

export function joinParts(parts: readonly string[]): string {
  return parts.reduce((whole, part) => whole + part.slice(repeatedLength(whole, part)), '');
}

/** Whether a finished answer leaves a code fence open. */
export function looksCut(text: string): boolean {
  let open: string | undefined;
  for (const [, fence = '', rest = ''] of text.matchAll(/^ {0,3}(`{3,}|~{3,})(.*)$/gm)) {
    if (open === undefined && !rest.includes('`')) open = fence;
    else if (open !== undefined && fence.startsWith(open) && rest.trim() === '') open = undefined;
  }
  return open !== undefined;
}

/** How much of the start of `next` says again what `whole` ends with. */
function repeatedLength(whole: string, next: string): number {
  const length = longestOverlap(whole, next);
  if (length < SHORTEST_OVERLAP) return 0;
  // In text that repeats by nature (a row of zeros, identical lines) a match proves nothing, and cutting would lose data.
  const overlap = next.slice(0, length);
  const nearby = whole.slice(-length * 3, -1);
  return nearby.includes(overlap) || longestOverlap(overlap.slice(1), overlap) > length / 2 ? 0 : length;
}

/** The longest end of `left` that is also a start of `right`, in linear time (Knuth, Morris and Pratt). */
function longestOverlap(left: string, right: string): number {
  const pattern = right.slice(0, left.length);
  const border = new Int32Array(pattern.length + 1);
  const advance = (matched: number, unit: number): number => {
    let length = matched;
    while (length > 0 && pattern.charCodeAt(length) !== unit) length = border[length] ?? 0;
    return pattern.charCodeAt(length) === unit ? length + 1 : 0;
  };
  for (let index = 1; index < pattern.length; index++) {
    border[index + 1] = advance(border[index] ?? 0, pattern.charCodeAt(index));
  }
  let matched = 0;
  for (let index = left.length - pattern.length; index < left.length; index++) {
    matched = advance(matched, left.charCodeAt(index));
  }
  return matched;
}
