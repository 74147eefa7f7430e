/**
 * Noticing that a turn goes round in circles: the same steps, with the same results, again and again.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { LoopSettings } from '../contract/settings.js';

/** Steps in the longest cycle that is looked for. */
const LONGEST_CYCLE = 6;

/** All that must be remembered, however long the turn and whatever the settings. */
export interface LoopTrail {
  /** The digests of the last steps, newest first. */
  recent: string[];
  /** At index n, how many steps in a row have been the same as the step n + 1 before them. */
  repeats: number[];
}

export type LoopVerdict = { type: 'warn' | 'stop'; cycle: number; rounds: number };

/** A step has no digest if it waited, and then what came before it no longer counts. */
export function afterStep(trail: LoopTrail | undefined, digest: string | undefined): LoopTrail | undefined {
  if (digest === undefined) return undefined;
  const { recent = [], repeats = [] } = trail ?? {};
  return {
    recent: [digest, ...recent].slice(0, LONGEST_CYCLE),
    repeats: recent.map((earlier, index) => (earlier === digest ? (repeats[index] ?? 0) + 1 : 0)),
  };
}

/** The model is told as a loop is noticed, and always has at least one step in which to heed it. */
export function loopVerdict(trail: LoopTrail | undefined, settings: LoopSettings): LoopVerdict | undefined {
  const { enabled, warnAtRound, stopAtStep } = settings;
  const loops = (trail?.repeats ?? [])
    .map((repeats, index) => ({ cycle: index + 1, steps: repeats + index + 1 }))
    .filter(({ cycle, steps }) => enabled && steps >= cycle * warnAtRound);
  // A short loop that keeps ending, inside a longer one, must not hide the longer.
  const stuck = loops.find(({ cycle, steps }) => steps > cycle * warnAtRound && steps >= stopAtStep);
  if (stuck) return { type: 'stop', cycle: stuck.cycle, rounds: Math.floor(stuck.steps / stuck.cycle) };
  // A cycle of one is also a cycle of two, so the shortest speaks for the rest.
  const [shortest] = loops;
  if (!shortest || shortest.steps > shortest.cycle * warnAtRound) return undefined;
  return { type: 'warn', cycle: shortest.cycle, rounds: warnAtRound };
}
