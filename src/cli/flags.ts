/** The flags that several commands share. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Effort } from '../contract/models.js';
import type { PermissionMode } from '../contract/permissions.js';
import type { Budget, Ladder } from '../contract/settings.js';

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
  workspace?: string;
  freshWorkspace?: boolean;
  taskQueue?: string;
  attach?: string[];
  schema?: string;
}

export function withConfig(command: Command): Command {
  return command.option('--config <file>', 'the config file (default: ./perdure.json, else the one in PERDURE_HOME)');
}

export function withModel(command: Command): Command {
  return withConfig(command)
    .option('--model <id>', 'the model to start with')
    .option('--fallback-model <id>', 'a model to downgrade to (repeatable)', repeated)
    .option('--no-fallback', 'never downgrade')
    .addOption(
      new Option('--effort <level>', 'how hard the model works').choices(['low', 'medium', 'high', 'xhigh', 'max']),
    )
    .option('--max-output-tokens <n>', 'pin max_tokens, which turns escalation off', count)
    .option('--ladder <rungs>', 'the rungs of max_tokens, such as 8000,64000,max', ladder)
    .option('--max-steps <n>', 'the most steps in one turn', count)
    .option('--budget <limit>', 'such as session.costUsd=5 or turn.seconds=600 (repeatable)', budget)
    .option('--instructions <text>', 'text to add to the system prompt');
}

export function withPermissions(command: Command): Command {
  const modes = ['plan', 'dontAsk', 'default', 'acceptEdits', 'bypassPermissions'];
  return command
    .addOption(new Option('--permission-mode <mode>', 'what happens where no rule applies').choices(modes))
    .option('--allow <rule>', 'run such calls without asking, as in "Bash(npm test *)" (repeatable)', repeated)
    .option('--deny <rule>', 'never run such calls (repeatable)', repeated)
    .option('--bare', 'skip discovered hooks, instructions, skills, memories and post-turn work');
}

export function withWorkspace(command: Command): Command {
  return withPermissions(withModel(command))
    .option('--workspace <dir>', "the folder to work in (default: the session's, else the current one)")
    .addOption(new Option('--fresh-workspace', "a new folder under the worker's root").conflicts('workspace'));
}

export function withOutput(command: Command): Command {
  return command
    .addOption(
      new Option('--output-format <format>', 'what standard output carries').choices(['text', 'json', 'stream-json']),
    )
    .option('--include-partial-messages', 'add live text to stream-json');
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function count(text: string): number {
  if (!/^0*[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Expected a positive whole number.');
  return Number(text);
}

/** In milliseconds. */
export function duration(text: string): number {
  const units: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(text) ?? [];
  if (amount === undefined) throw new InvalidArgumentError('Expected a time such as 90s, 15m, 12h or 30d.');
  return Number(amount) * (units[unit] ?? 1);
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
