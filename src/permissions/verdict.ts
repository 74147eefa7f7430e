/** Whether a call may run. Each thing that it would do is judged alone, and the strictest answer stands. */

import type { JsonObject } from '../contract/blocks.js';
import { PERMISSION_MODES, type PermissionMode, type Verdict } from '../contract/permissions.js';
import { oneLine } from '../policy/text.js';
import {
  type Breadth,
  EDIT_TOOLS,
  fitsCommand,
  fitsDomain,
  fitsField,
  fitsPath,
  fitsWildcard,
  isAmong,
  literally,
  namesTool,
  type Rule,
} from './rules.js';
import { lineOf, programOf, type ShellPart, setsOnlySafeVariables } from './shell.js';

export interface Policy extends Record<'allow' | 'ask' | 'deny' | 'granted', Rule[]> {
  mode: PermissionMode;
  workspace: string;
  /** The user's home folder. */
  home: string;
}

/** The part of a policy that can keep a file from the model. */
export type ReadRules = Pick<Policy, 'workspace' | 'home' | 'ask' | 'deny'>;

export interface JudgedCall {
  name: string;
  input: JsonObject;
  /** The whole command line, where the call runs one. */
  command?: string;
}

export interface FileAct {
  kind: 'read' | 'edit';
  /** The path as given, and where its links lead. */
  paths: [given: string, real: string];
  /** In the workspace, or in a folder that config adds. */
  inside: boolean;
  /** It is part of the worker's config or hooks. */
  guarded: boolean;
  /** An argument that a command may or may not treat as a file: only objections to it count. */
  mentioned?: true;
}

export type Act =
  | FileAct
  /** `inner` is a guess at what another command runs: only objections to it count. */
  | { kind: 'command'; part: ShellPart; readOnly: boolean; inner?: true }
  | { kind: 'unparsed' }
  | { kind: 'catastrophe'; effect: string }
  | { kind: 'fetch'; url: string }
  | { kind: 'other'; readOnly: boolean };

const ALLOW: Verdict = { decision: 'allow' };

export function tighterMode(operator: PermissionMode, session: PermissionMode = operator): PermissionMode {
  return PERMISSION_MODES.indexOf(session) < PERMISSION_MODES.indexOf(operator) ? session : operator;
}

export function verdictOn(policy: Policy, call: JudgedCall, acts: Act[]): Verdict {
  const verdicts = acts.map((act) => judgeAct(policy, call, act));
  const denial = verdicts.find(({ decision }) => decision === 'deny');
  const questions = verdicts.filter((verdict) => verdict.decision === 'ask');
  const question = questions.find(({ firm }) => firm) ?? questions[0];
  if (denial || !question) return denial ?? ALLOW;
  return { ...question, rules: [...new Set(questions.flatMap(({ rules }) => rules))] };
}

/** Whether no rule keeps the session from seeing the file, in a listing or a search. */
export function mayRead(rules: ReadRules, path: string): boolean {
  const act: FileAct = { kind: 'read', paths: [path, path], inside: true, guarded: false };
  const call = { name: 'Read', input: {} };
  return ![...rules.deny, ...rules.ask].some((rule) => rule.specifier && ruleFits(rule, rules, call, act, 'broad'));
}

export function deniesOutright({ deny }: ReadRules, tool: string): boolean {
  return deny.some((rule) => rule.specifier === undefined && namesTool(rule, tool, 'broad'));
}

export function ruleFits(rule: Rule, policy: ReadRules, call: JudgedCall, act: Act, breadth: Breadth): boolean {
  const { specifier } = rule;
  const named = namesTool(rule, call.name, breadth);
  if (named && (specifier === undefined || (breadth === 'broad' && fitsField(specifier, call.input)))) return true;
  if (act.kind === 'read' || act.kind === 'edit') {
    if (!coversFamily(rule, act.kind, breadth) && !(named && call.command === undefined)) return false;
    if (specifier === undefined) return !act.mentioned;
    const fits = (path: string): boolean => fitsPath(specifier, path, policy, breadth);
    return breadth === 'broad' ? act.paths.some(fits) : act.paths.every(fits);
  }
  if (!named || specifier === undefined) return false;
  if (act.kind === 'fetch') return fitsDomain(specifier, act.url, breadth);
  if ((breadth === 'broad' || isWholeCommand(call, act)) && fitsWhole(specifier, call)) return true;
  if (act.kind !== 'command') return false;
  const line = lineOf(act.part);
  if (breadth === 'narrow') return setsOnlySafeVariables(act.part) && fitsCommand(specifier, line);
  const byName = programOf(act.part) + line.slice(act.part.words[0]?.value.length);
  return fitsCommand(specifier, line) || fitsCommand(specifier, byName);
}

/** `Read` and `Edit` rules stand for all tools that read or write. What may not be read may not be edited either. */
function coversFamily({ tool, specifier }: Rule, kind: FileAct['kind'], breadth: Breadth): boolean {
  const head = kind === 'read' ? 'Read' : 'Edit';
  if (breadth === 'narrow') return tool === head;
  return isAmong(tool, kind === 'edit' && specifier ? ['Read', ...EDIT_TOOLS] : [head]);
}

/** A shell call has an act for each part of its command, and one for the command as a whole. */
function isWholeCommand({ command }: JudgedCall, { kind }: Act): boolean {
  return command !== undefined && kind === 'other';
}

/** For `Bash(curl * | sh)`, which no single part of a command can fit, and for `Skill(name)` and `Agent(type)`. */
function fitsWhole(specifier: string, { name, input, command }: JudgedCall): boolean {
  if (command !== undefined) return fitsCommand(specifier, command);
  if (name === 'Skill') return fitsCommand(specifier, String(input.skill));
  return name === 'Agent' && fitsWildcard(specifier, String(input.subagent_type ?? 'general-purpose'));
}

function judgeAct(policy: Policy, call: JudgedCall, act: Act): Verdict {
  const find = (rules: Rule[], breadth: Breadth): Rule | undefined =>
    rules.find((rule) => ruleFits(rule, policy, call, act, breadth));
  const deny = (reason: string): Verdict => ({ decision: 'deny', reason });
  const ask = (reason: string, firm: boolean, rules = rulesFor(call, act)): Verdict => ({
    decision: 'ask',
    reason,
    rules,
    firm,
  });
  const file = act.kind === 'read' || act.kind === 'edit' ? act : undefined;
  const guess = file?.mentioned || (act.kind === 'command' && act.inner);

  if (act.kind === 'catastrophe') return deny(`This command is never run: it would ${act.effect}.`);
  const denied = find(policy.deny, 'broad');
  if (denied) return deny(`This call is denied by the rule ${denied.text}.`);
  if (policy.mode === 'plan' && !guess && !onlyLooks(act)) {
    return deny('Plan mode allows only looking. Describe the change in your answer instead.');
  }
  const allowed = find(policy.allow, 'narrow');
  if (file && !file.inside && call.command === undefined && allowed?.specifier === undefined) {
    return deny(`${file.paths[1]} is outside the workspace. permissions.additionalDirectories can add its folder.`);
  }
  if (file?.guarded) return ask(`${file.paths[1]} holds config, hooks or other files that Perdure acts on.`, true, []);
  if (find(policy.granted, 'narrow')) return ALLOW;
  const asked = find(policy.ask, 'broad');
  if (asked) return ask(`The rule ${asked.text} asks for approval.`, true);
  if (act.kind === 'unparsed' && !(policy.mode === 'bypassPermissions' && !hasShellRules(policy))) {
    return ask('The command could not be parsed, so no rule can vouch for it.', false);
  }
  if (guess || allowed || policy.mode === 'bypassPermissions' || needsNoRule(act, policy.mode)) return ALLOW;
  return ask(`No rule allows ${described(call, act)}.`, false);
}

function onlyLooks(act: Act): boolean {
  return act.kind === 'read' || act.kind === 'fetch' || ('readOnly' in act && act.readOnly);
}

function needsNoRule(act: Act, mode: PermissionMode): boolean {
  if (act.kind === 'read') return act.inside;
  if (act.kind === 'edit') return act.inside && mode === 'acceptEdits';
  return 'readOnly' in act && act.readOnly;
}

/** Whether there is a rule that an unparsed command could slip past. */
function hasShellRules({ deny, ask }: Policy): boolean {
  return [...deny, ...ask].some((rule) => namesTool(rule, 'Bash', 'broad'));
}

/** The narrowest rules that allow the act. */
function rulesFor(call: JudgedCall, act: Act): string[] {
  const { name, command = '' } = call;
  if (isWholeCommand(call, act)) return [`${name}(${literally(command, 'command')})`];
  switch (act.kind) {
    case 'read':
    case 'edit':
      return [...new Set(act.paths)].length > 1
        ? []
        : [`${act.kind === 'read' ? 'Read' : 'Edit'}(/${literally(act.paths[1], 'path')})`];
    case 'command':
      return act.part.words.length > 0 ? [`${name}(${literally(lineOf(act.part), 'command')})`] : [];
    case 'fetch':
      return URL.canParse(act.url) ? [`${name}(domain:${new URL(act.url).hostname})`] : [];
    case 'other':
      return [name];
    default:
      return [];
  }
}

function described({ name }: JudgedCall, act: Act): string {
  if (act.kind === 'read' || act.kind === 'edit') return `${act.kind}ing ${act.paths[1]}`;
  if (act.kind === 'command') return `the command "${oneLine(lineOf(act.part) || act.part.assigns.join(' '), 200)}"`;
  return act.kind === 'fetch' ? `fetching ${oneLine(act.url, 200)}` : name;
}
