/**
 * The checkpoints that could not be taken, or were lost. They are numbered values in the store, since the repository may be what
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
  /** The checkpoints of all steps from this one to `step` were taken, and then lost. */
  lostFrom?: number;
}

const keyOf = (index: number): string => `checkpoints/gaps/${index}`;
const turnKey = (turn: number): string => `checkpoints/turns/${turn}`;

export function startOf({ lostFrom, step }: Gap): number {
  return lostFrom ?? step;
}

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

/** Notes that the turn has a checkpoint, in a place that outlives the repository. */
export async function noteTurn(store: Store, session: string, turn: number): Promise<void> {
  await store.putOnce(session, turnKey(turn), true);
}

/** For a session whose repository is gone before `step`. `began` is the step of its first checkpoint. */
export async function noteLoss(
  store: Store,
  session: string,
  began: number,
  { turn, step }: TurnAndStep,
): Promise<Gap> {
  const isMidTurn = await store.getValue<true>(session, turnKey(turn));
  const reason = "the worker's home has lost the repository";
  const gap: Gap = { turn: isMidTurn ? turn : turn - 1, step: step - 1, lostFrom: began, missing: 'baseline', reason };
  await noteGap(store, session, gap);
  return gap;
}

/** One warning for each turn. */
export function gapWarnings(gaps: Gap[]): string[] {
  return gaps.flatMap(({ turn, step, reason, off, lostFrom }, index) => {
    if (lostFrom !== undefined)
      return `The checkpoints up to step ${step} are lost, so those changes cannot be shown or undone: ${reason}.`;
    if (off || gaps[index - 1]?.turn === turn) return [];
    return `A checkpoint failed at step ${step} of turn ${turn}, so its changes may not all be shown or undone: ${reason}.`;
  });
}
