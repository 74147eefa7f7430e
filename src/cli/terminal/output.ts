/** What every command does when its output cannot be written, which is never a success, or its terminal goes away. */
import { closeSync, fstatSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { EXIT } from '../exit.js';
import { red } from './style.js';

let failureCode: number | undefined;
let onFailure = (code: number): void => process.exit(code);

export function watchOutput(): void {
  if (fstatSync(process.stdout.fd).isFile()) writeFilesWhole();
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (isHangup(process.stdout, error)) return terminalFailed();
    if (failureCode !== undefined) return;
    // A reader such as `head` closes the pipe on purpose, so that needs no message.
    failureCode = error.code === 'EPIPE' ? EXIT.brokenPipe : EXIT.failed;
    if (failureCode === EXIT.failed)
      process.stderr.write(`${red('Error:')} Cannot write to standard output: ${error.message}\n`);
    onFailure(failureCode);
  });
  // Progress that nobody can read is no reason to stop the work.
  process.stderr.on('error', () => {});
}

function isHangup(stream: NodeJS.WriteStream, { code }: NodeJS.ErrnoException): boolean {
  return stream.isTTY && (code === 'EIO' || code === 'EPIPE');
}

/** By default the process ends at once. If `handler` lets it go on, `exitWhenFlushed` still reports the failure. */
export function whenOutputFails(handler: (code: number) => void): void {
  onFailure = handler;
}

export async function exitWhenFlushed(): Promise<never> {
  const pending = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((flushed) => stream.write('', flushed))));
  // A stream reports an error only after the write's callback.
  await nextTurn();
  process.exit(process.exitCode || failureCode);
}

/** Node ignores a short write to a file, so a disk that fills up during the last one would cut the output unnoticed. */
function writeFilesWhole(): void {
  process.stdout._write = (chunk: Buffer, _encoding, done): void => {
    try {
      writeFileSync(process.stdout.fd, chunk);
    } catch (error) {
      done(error as Error);
      return;
    }
    done();
  };
}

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
