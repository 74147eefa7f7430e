/** What a command's definition holds, and how it joins the program. */
import type { Command, Option } from 'commander';
import { UsageError } from '../exit.js';
import { quoted } from '../terminal/style.js';

/** It gets the command's arguments and then its flags, and may return an exit code. */
type Action = (...args: never[]) => Promise<unknown>;

export interface Definition {
  /** The name and the arguments, as in `send <id> [text]`. */
  usage: string;
  summary: string;
  /** Command lines, without the word `perdure`. */
  examples?: string[];
  flags?: Option[];
  /** A command's code is loaded only when it runs, which keeps `--help` quick. */
  load?: () => Promise<Action>;
  subcommands?: Definition[];
  /** Perdure starts such a command itself, so the help leaves it out. */
  hidden?: boolean;
}

export function define(parent: Command, definition: Definition): void {
  const { usage, summary, examples = [], flags = [], load, subcommands = [], hidden } = definition;
  const command = parent.command(usage, { hidden }).description(summary);
  if (examples.length > 0)
    command.addHelpText('after', ['\nExamples:', ...examples.map((example) => `  $ perdure ${example}`)].join('\n'));
  for (const flag of flags) command.addOption(flag);
  for (const subcommand of subcommands) define(command, subcommand);
  if (/\[(prompt|text)\]$/.test(usage)) command.allowExcessArguments().hook('preAction', refuseUnquoted);
  if (!load) return;
  command.action(async (...args: unknown[]) => {
    const code = await (await load())(...(args as never[]));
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
