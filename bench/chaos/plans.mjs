// What each session is to do, from the seed alone.
import { createHash } from 'node:crypto';

const KINDS = [
  'command',
  'command',
  'slow',
  'slow',
  'append',
  'edit',
  'approval',
  'wait',
  'question',
  'cut',
  'subagent',
];
const FAULTS = [
  { error: { status: 529 } },
  { error: { status: 500 } },
  { error: { status: 429, headers: { 'retry-after': '1' } } },
  { stream: { fault: 'drop' } },
  { stream: { fault: 'close' } },
  { stream: { fault: 'overloaded' } },
];

/** Each name has a sequence of its own, so the plans do not depend on the order in which things happen. */
export function dice(seed, name) {
  let rolls = 0;
  const below = (limit) => createHash('sha256').update(`${seed} ${name} ${rolls++}`).digest().readUInt32BE() % limit;
  return { below, pick: (list) => list[below(list.length)] };
}

/** Text that never repeats, at two tokens a word. */
export function words(count) {
  return Array.from({ length: count }, (_, index) => `w${String(index).padStart(6, '0')}`).join(' ');
}

/** A job is a session, `job7`, or the subagent of its third step, `job7-2`. `old7` begins on the first release. */
export function planOf(seed, job) {
  const { below, pick } = dice(seed, job);
  const isSubagent = job.includes('-');
  const kinds = job.startsWith('old') ? KINDS.filter((kind) => kind !== 'wait' && kind !== 'question') : KINDS;
  const steps = Array.from({ length: isSubagent ? 2 : 4 + below(5) }, () => ({
    kind: pick(isSubagent ? kinds.slice(0, -1) : kinds),
    // Three in a row use up the attempts, and cause a downgrade.
    faults: Array.from({ length: pick([0, 0, 0, 0, 0, 0, 0, 1, 1, 3]) }, () => pick(FAULTS)),
  }));
  return { steps, answer: `The answer of ${job}: ${words(pick([2, 2, 900]))}` };
}

export function jobsUnder(seed, job) {
  const { steps } = planOf(seed, job);
  return [job, ...steps.flatMap(({ kind }, index) => (kind === 'subagent' ? [`${job}-${index}`] : []))];
}
