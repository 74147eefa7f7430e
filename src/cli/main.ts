#!/usr/bin/env node
import { CommanderError } from 'commander';
import { EXIT, exitCodeFor } from './exit.js';
import { createProgram } from './program.js';
import { harmless, red } from './terminal/style.js';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', () => process.exit(EXIT.ok));
process.stderr.on('error', () => {});

try {
  await createProgram().parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else {
    process.stderr.write(`${red('Error:')} ${harmless(error instanceof Error ? error.message : String(error))}\n`);
    process.exitCode = exitCodeFor(error);
  }
}

// Open connections, or a tool of the operator's that never returns, must not keep the command alive.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))),
);
process.exit();
