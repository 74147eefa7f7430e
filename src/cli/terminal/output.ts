/** Standard output, for all commands at once: what cannot be delivered is never a success. */
import { fstatSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EXIT } from '../exit.js';
import { terminalFailed } from './hangup.js';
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
