/** How a command is defined, and the flags that several commands share. */
import { InvalidArgumentError, Option } from 'commander';
import type { Effort } from '../contract/models.js';
import type { PermissionMode } from '../contract/permissions.js';
import type { Budget, Ladder } from '../contract/settings.js';

export interface Definition {
  /** The name and the arguments, as in `send <id> [text]`. */
  usage: string;
  summary: string;
  /** Command lines, without the word `perdure`. */
  examples?: string[];
  flags?: Option[];
  /** Gets the command's arguments and then its flags, and may return an exit code. */
  action?: (...args: never[]) => Promise<unknown>;
  subcommands?: Definition[];
  /** Perdure starts such a command itself, so the help leaves it out. */
  hidden?: boolean;
}

export interface ConfigFlags {
  config?: string;
}

export interface ModelFlags extends ConfigFlags {
  model?: string;
  fallbackModel?: string[];
  fallback?: boolean;
  effort?: Effort;
  maxOutputTokens?: number;
  ladder?: Ladder;
  maxSteps?: number;
  budget?: Budget;
  instructions?: string;
}

export interface PermissionFlags extends ConfigFlags {
  permissionMode?: PermissionMode;
  allow?: string[];
  deny?: string[];
  bare?: boolean;
}

export interface OutputFlags {
  outputFormat?: 'text' | 'json' | 'stream-json';
  includePartialMessages?: boolean;
}

export interface SessionFlags extends ModelFlags, PermissionFlags, OutputFlags {
  session?: string;
  continue?: boolean;
  detach?: boolean;
  workspace?: string;
  freshWorkspace?: boolean;
  taskQueue?: string;
  attach?: string[];
  schema?: string;
}

export function flag(usage: string, description: string): Option {
  return new Option(usage, description);
}

/** Its values are gathered in a list. */
export function repeatable(usage: string, description: string): Option {
  return flag(usage, `${description} (repeatable)`).argParser<string[]>((value, earlier = []) => [...earlier, value]);
}

export const CONFIG = flag(
  '--config <file>',
  'the config file (default: the nearest perdure.json, else the one in PERDURE_HOME)',
);

export const JSON_OUTPUT = flag('--json', 'print JSON');

export const MODEL: Option[] = [
  CONFIG,
  flag('--model <id>', 'the model to start with'),
  repeatable('--fallback-model <id>', 'a model to downgrade to'),
  flag('--no-fallback', 'never downgrade'),
  flag('--effort <level>', 'how hard the model works').choices(['low', 'medium', 'high', 'xhigh', 'max']),
  flag('--max-output-tokens <n>', 'pin max_tokens, which turns escalation off').argParser(count),
  flag('--ladder <rungs>', 'the rungs of max_tokens, such as 8000,64000,max').argParser(ladder),
  flag('--max-steps <n>', 'the most steps in one turn').argParser(count),
  flag('--budget <limit>', 'such as session.costUsd=5 or turn.seconds=600 (repeatable)').argParser(budget),
  flag('--instructions <text>', 'text to add to the system prompt'),
];

const MODES: PermissionMode[] = ['plan', 'dontAsk', 'default', 'acceptEdits', 'bypassPermissions'];

export const PERMISSIONS: Option[] = [
  flag('--permission-mode <mode>', 'what happens where no rule applies').choices(MODES),
  repeatable('--allow <rule>', 'run such calls without asking, as in "Bash(npm test *)"'),
  repeatable('--deny <rule>', 'never run such calls'),
  flag('--bare', 'skip discovered hooks, instructions, skills, memories and post-turn work'),
];

/** For a command that may start a session with tools. */
export const AGENT: Option[] = [
  ...MODEL,
  ...PERMISSIONS,
  flag('--workspace <dir>', "the folder to work in (default: the session's, else the current one)"),
  flag('--fresh-workspace', "a new folder under the worker's root").conflicts('workspace'),
];

export const OUTPUT: Option[] = [
  flag('--output-format <format>', 'what standard output carries').choices(['text', 'json', 'stream-json']),
  flag('--include-partial-messages', 'add live text to stream-json'),
];

export const TASK_QUEUE = flag('--task-queue <name>', 'the task queue (default: perdure)');

export function count(text: string): number {
  if (!/^0*[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Expected a positive whole number.');
  return Number(text);
}

/** Step 0 is the moment before the first. */
export function stepNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Expected the number of a step, or 0.');
  return Number(text);
}

/** In milliseconds. */
export function duration(text: string): number {
  const units: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(text) ?? [];
  if (amount === undefined) throw new InvalidArgumentError('Expected a time such as 90s, 15m, 12h or 30d.');
  return Number(amount) * (units[unit] ?? 1);
}

/** Takes choices with commas between them, and adds them to those of an earlier use of the flag. */
export function someOf(choices: readonly string[]): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => {
    const chosen = text.split(',').map((choice) => choice.trim());
    if (chosen.every((choice) => choices.includes(choice))) return [...earlier, ...chosen];
    throw new InvalidArgumentError(`Expected some of ${choices.join(', ')}.`);
  };
}

function ladder(text: string): Ladder {
  return text.split(',').map((rung) => (rung.trim() === 'max' ? 'max' : count(rung.trim())));
}

function budget(text: string, earlier: Budget = {}): Budget {
  const [, scope, name = '', amount] = /^(turn|session)\.(costUsd|tokens|steps|seconds)=(\d*\.?\d+)$/.exec(text) ?? [];
  if (scope !== 'turn' && scope !== 'session') {
    throw new InvalidArgumentError(
      'Expected turn or session, then .costUsd, .tokens, .steps or .seconds, then =number.',
    );
  }
  return { ...earlier, [scope]: { ...earlier[scope], [name]: Number(amount) } };
}
