/** The words for an undo, in the terminal and the console alike. */
import type { SkippedFile, Undone } from '../contract/files.js';

/** Why an undo leaves a file alone. */
export const SKIP_REASONS: Record<SkippedFile['reason'], string> = {
  changed: 'somebody else has changed it',
  unrecorded: 'it was ignored or too large',
  obstructed: 'something is in the way, or read-only',
};

export function undoTargetName(target: Undone['target']): string {
  if (target.kind === 'turn') return `turn ${target.turn}`;
  return target.kind === 'steps' ? `all after step ${target.after}` : 'the last undo';
}
