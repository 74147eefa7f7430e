/** Cutting text without breaking it. Safe in the workflow sandbox. */

const encoder = new TextEncoder();

/** Frozen. The size of a value as Temporal stores it. */
export function encodedBytes(value: unknown): number {
  return encoder.encode(JSON.stringify(value)).length;
}

/** At most `length` UTF-16 units, the last of them an ellipsis where something was cut. */
export function clip(text: string, length: number): string {
  return text.length <= length ? text.toWellFormed() : `${startOf(text, length - 1)}…`;
}

export function oneLine(text: string, length: number): string {
  const flat = text.slice(0, length * 8).replace(/[\s\p{Cc}]+/gu, ' ');
  return clip(flat.trim(), length);
}

/** A start of `text` whose JSON encoding fits in `bytes`. */
export function clipToBytes(text: string, bytes: number): string {
  let kept = startOf(text, bytes);
  for (let size = encodedBytes(kept); size > bytes && kept !== ''; size = encodedBytes(kept)) {
    kept = startOf(kept, Math.floor((kept.length * bytes) / size));
  }
  return kept;
}

/** Frozen, since the ids of child workflows are cut with it. The first `length` UTF-16 units, less half a character. */
export function startOf(text: string, length: number): string {
  return text
    .slice(0, length)
    .replace(/[\ud800-\udbff]$/, '')
    .toWellFormed();
}

/** The last `length` UTF-16 units, less half a character. */
export function endOf(text: string, length: number): string {
  return text
    .slice(Math.max(0, text.length - length))
    .replace(/^[\udc00-\udfff]/, '')
    .toWellFormed();
}

/** 16384 → "16,384", whatever the worker's locale. */
export function grouped(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
