/** What happens when the terminal goes away, as when its window is closed or an SSH connection drops. */
import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';

const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
const gone = new AbortController();
let carriesOn = false;

/** Aborts when the terminal has gone, in a command that carries on without it. */
export const hangup: AbortSignal = gone.signal;

/**
 * `nohup` has a command ignore SIGHUP, but Node undoes that as it starts. What remains of `nohup` is that no standard
 * stream is a terminal, and such a command has nothing to lose when one closes.
 */
export function outliveTerminal(): void {
  if (terminals.length === 0) process.on('SIGHUP', () => {});
}

/** For a command whose worker is its own, and whose work would therefore stop with it. */
export function carryOnAfterHangup(): void {
  if (carriesOn || terminals.length === 0) return;
  carriesOn = true;
  process.on('SIGHUP', () => gone.abort());
  process.on('exit', () => {
    // On its way out Node restores the modes of each terminal that is still open, and aborts if that fails.
    if (hangup.aborted) for (const descriptor of terminals) closeSync(descriptor);
  });
}

/** A terminal that cannot be read or written has hung up, even if the signal has not come, as under `disown`. */
export function terminalFailed(): void {
  if (carriesOn) gone.abort();
  else process.kill(process.pid, 'SIGHUP');
}
