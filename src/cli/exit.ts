export const EXIT = { ok: 0, failed: 1, usage: 2, interrupted: 130, brokenPipe: 141 } as const;

/** A mistake on the command line. */
export class UsageError extends Error {
  override name = 'UsageError';
}

/** By name, so that `--help` need not load the classes. */
export function exitCodeFor(error: unknown): number {
  const mistakes = ['UsageError', 'ConfigError', 'InputError', 'SessionNeededError'];
  return error instanceof Error && mistakes.includes(error.name) ? EXIT.usage : EXIT.failed;
}
