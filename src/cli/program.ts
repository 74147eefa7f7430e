/**
 * The command line's grammar. To add a command, give it an entry in its group under `definitions` and a file in
 * `commands`.
 */
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { define } from './definitions/define.js';
import { RECORDS } from './definitions/records.js';
import { SET_UP } from './definitions/set-up.js';
import { STEERING } from './definitions/steering.js';
import { WORK } from './definitions/work.js';

const GROUPS = {
  'Work:': WORK,
  'Steer a session:': STEERING,
  'Look and tidy:': RECORDS,
  'Set up and serve:': SET_UP,
};

const EXAMPLES = `
Examples:
  $ perdure demo
  $ perdure run --allow "Bash(npm test *)" "Fix the failing tests"
  $ git diff | perdure generate --model claude-opus-5-5
  $ perdure run --detach "Migrate the tests to vitest"
  $ perdure watch

Exit codes: 0 answered, 1 StopFailure, no service or lost output,
2 bad usage or config, 130 interrupted, 141 the reader closed the pipe.`;

export function createProgram(): Command {
  const program = new Command('perdure')
    .description('Tool-using Claude agents that finish their work. Each session is a Temporal workflow.')
    .version(createRequire(import.meta.url)('../../package.json').version)
    .exitOverride()
    .showHelpAfterError('Add --help to see the usage.')
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .addHelpText('after', EXAMPLES);
  for (const [heading, definitions] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const definition of definitions) define(program, definition);
  }
  // This comes last, so that the commands do not inherit it.
  return program.helpCommand(true).configureOutput({ outputError: (error, write) => write(withTaskAdvice(error)) });
}

/** Words that resemble no command are most likely a task, as in `perdure fix the tests`. */
function withTaskAdvice(error: string): string {
  const isTask = error.startsWith('error: unknown command') && !error.includes('Did you mean');
  return isTask ? `${error}To give the agent a task, put it in quotes: perdure run "…"\n` : error;
}
