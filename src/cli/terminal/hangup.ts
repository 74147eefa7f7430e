import { isatty } from 'node:tty';

/**
 * `nohup` has a command ignore SIGHUP, but Node undoes that as it starts. What remains of `nohup` is that no standard
 * stream is a terminal, and such a command has nothing to lose when one closes.
 */
export function outliveTerminal(): void {
  if (![0, 1, 2].some((descriptor) => isatty(descriptor))) process.on('SIGHUP', () => {});
}
