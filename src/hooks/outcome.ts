/** How a handler of any type ended. A URL's or a function's answer counts as a script's output on exit 0. */
export type Outcome =
  | { kind: 'exited'; code: number; stdout: string; stderr: string }
  | { kind: 'failed'; message: string }
  /** It may have been about to refuse, but we never heard it out. */
  | { kind: 'timed_out' | 'too_long'; message: string };

/** Of each stream. It leaves room for an `updatedInput` as long as the longest reply of a model. */
export const MAX_OUTPUT_BYTES = 4_194_304;

export const TOO_LONG: Outcome = { kind: 'too_long', message: 'answered with more than 4 MB' };

export function answered(stdout: string): Outcome {
  return { kind: 'exited', code: 0, stdout, stderr: '' };
}
