/**
 * The command line's grammar. Each file in `commands` holds a group of commands, with their flags and their actions.
 * `--help` loads all of those files, so an action imports what is slow to load (the config, Temporal, Markdown) as it runs.
 */
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { RECORDS } from './commands/records.js';
import { SET_UP } from './commands/set-up.js';
import { STEERING } from './commands/steering.js';
import { WORK } from './commands/work.js';
import { UsageError } from './exit.js';
import type { Definition } from './flags.js';
import { quoted } from './terminal/style.js';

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

function define(parent: Command, definition: Definition): void {
  const { usage, summary, examples = [], flags = [], action, subcommands = [], hidden } = definition;
  const command = parent.command(usage, { hidden }).description(summary);
  if (examples.length > 0)
    command.addHelpText('after', ['\nExamples:', ...examples.map((example) => `  $ perdure ${example}`)].join('\n'));
  for (const flag of flags) command.addOption(flag);
  for (const subcommand of subcommands) define(command, subcommand);
  if (/\[(prompt|text)\]$/.test(usage)) command.allowExcessArguments().hook('preAction', refuseUnquoted);
  if (!action) return;
  command.action(async (...args: unknown[]) => {
    const code = await action(...(args as never[]));
    if (typeof code === 'number') process.exitCode = code;
  });
}

/** The words are not simply joined: the shell may have expanded a `*` among them, or taken one for a flag's value. */
function refuseUnquoted({ args, registeredArguments }: Command): void {
  const words = args.slice(registeredArguments.length - 1);
  if (words.length <= 1) return;
  const name = registeredArguments.at(-1)?.name();
  throw new UsageError(`The ${name} came as ${words.length} arguments. Put it in quotes: ${quoted(words.join(' '))}`);
}
