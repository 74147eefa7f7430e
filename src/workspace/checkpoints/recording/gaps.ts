/**
 * The checkpoints that could not be taken. They are numbered values in the store, since the repository may be what
 * failed. Each checkpoint counts the gaps before it, so the next one knows which of them it closes.
 */
import type { Store } from '../../../store/store.js';
import type { TurnAndStep } from '../types.js';

export interface Gap extends TurnAndStep {
  /** `baseline`: the session went on to change files, and what a person had changed until then is not known. */
  missing: 'baseline' | 'step';
  reason: string;
  /** Checkpoints were off, which has its own warning. */
  off?: true;
}

const keyOf = (index: number): string => `checkpoints/gaps/${index}`;

export async function readGaps(store: Store, session: string, from = 0): Promise<Gap[]> {
  const gaps: Gap[] = [];
  for (;;) {
    const gap = await store.getValue<Gap>(session, keyOf(from + gaps.length));
    if (!gap) return gaps;
    gaps.push(gap);
  }
}

export async function noteGap(store: Store, session: string, gap: Gap): Promise<void> {
  const gaps = await readGaps(store, session);
  // While checkpoints are off every step is a gap, and one for each turn says as much.
  if (gap.off && gaps.at(-1)?.off && gaps.at(-1)?.turn === gap.turn) return;
  for (let index = gaps.length; !(await store.putOnce(session, keyOf(index), gap)).won; index++);
}

/** One warning for each turn. */
export function gapWarnings(gaps: Gap[]): string[] {
  return gaps
    .filter(({ turn, off }, index) => !off && gaps[index - 1]?.turn !== turn)
    .map(
      ({ turn, step, reason }) =>
        `A checkpoint failed at step ${step} of turn ${turn}, so its changes may not all be shown or undone: ${reason}.`,
    );
}
