#!/usr/bin/env node
import { CommanderError } from 'commander';
import { EXIT, exitCodeFor } from './exit.js';
import { outliveTerminal } from './hangup.js';
import { exitWhenFlushed, watchOutput } from './output.js';
import { createProgram } from './program.js';
import { harmless, red } from './terminal/style.js';

outliveTerminal();
watchOutput();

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
await exitWhenFlushed();
