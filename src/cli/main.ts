#!/usr/bin/env node
/**
 * The `perdure` command. Begin with `program.ts`, which gathers the groups of commands from `commands`.
 *
 * `input` turns flags and standard input into a session's input, `runner` finds or starts the worker that runs it, `live`
 * follows it to its result, and `terminal` draws it.
 */
import { CommanderError } from 'commander';
import { EXIT, exitCodeFor } from './exit.js';
import { createProgram } from './program.js';
import { exitWhenFlushed, outliveTerminal, watchOutput } from './terminal/output.js';
import { printable, red } from './terminal/style.js';

outliveTerminal();
watchOutput();

try {
  await createProgram().parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else {
    const { credentialProblem } = await import('../config/temporal.js');
    const message = credentialProblem(error) ?? (error instanceof Error ? error.message : String(error));
    process.stderr.write(`${red('Error:')} ${printable(message)}\n`);
    process.exitCode = exitCodeFor(error);
  }
}

// Open connections, or a tool of the operator's that never returns, must not keep the command alive.
await exitWhenFlushed();
