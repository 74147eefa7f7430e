/** Takes a command line apart into simple commands and redirects, and finds those that only look or must never run. */

import { posix } from 'node:path';
import { type Command, parse, type Redirect, type SyntaxNode, type Word } from 'unbash';

interface ShellWord {
  /** Without its quotes. */
  value: string;
  /** `pattern` holds a glob, and `dynamic` something that only the running shell knows. */
  kind: 'literal' | 'pattern' | 'dynamic';
}

export interface ShellPart {
  /** Names of the variables that are set before the command. */
  assigns: string[];
  /** Without harmless wrappers, such as `time`. */
  words: ShellWord[];
}

export interface Shell {
  parts: ShellPart[];
  /** What `sudo`, `sh -c` and their like would run. Deny and ask rules see these, and allow rules do not. */
  inner: ShellPart[];
  redirects: { target: ShellWord; writes: boolean; appends: boolean }[];
  /** The bodies of functions that it defines, by name. */
  functions: Map<string, string>;
  /** Some of it was not understood, so the lists may be incomplete. */
  unparsed: boolean;
}

/** Characters. The figure is Claude Code's. */
const LONGEST_COMMAND = 10_000;
/** A longer one is not even searched for denied parts. */
const LONGEST_PARSED = 1_000_000;
const DEEPEST_NESTING = 8;

/** Each runs the command that follows its options, and changes nothing about what that may do. */
const WRAPPERS: Record<string, RegExp> = {
  timeout: /^(-.*|[\d.]+[smhd]?|(SIG)?(KILL|TERM|INT|HUP))$/,
  time: /^-p$/,
  nice: /^(-.*|\d+)$/,
  stdbuf: /^-[ioe].+$/,
  nohup: /^--$/,
  command: /^(-p|--)$/,
  builtin: /^--$/,
  noglob: /^--$/,
};
const LAUNCHER = /^(sudo|doas|env|exec|xargs|setsid|watch|chroot|flock|ionice|busybox|find|time)$/;
const INTERPRETER = /^((ba|da|z|k)?sh|su|eval|trap)$/;
const DYNAMIC_PART = /Expansion$|^ProcessSubstitution$|^ExtendedGlob$/;

export function parseShell(command: string): Shell {
  const unparsed = command.length > LONGEST_COMMAND;
  const shell: Shell = { parts: [], inner: [], redirects: [], functions: new Map(), unparsed };
  collect(command, shell, 0);
  return shell;
}

/** The program's name without its folder. */
export function programOf({ words }: ShellPart): string {
  return words[0]?.value.split('/').at(-1) ?? '';
}

export function lineOf({ words }: ShellPart): string {
  return words.map(({ value }) => value).join(' ');
}

function collect(source: string, shell: Shell, depth: number): void {
  const visit = (node: SyntaxNode): void => {
    if (node.type === 'Command') addPart(partOf(node), shell, depth);
    if (node.type === 'Redirect') addRedirect(node, shell);
    if (node.type === 'Function') shell.functions.set(node.name.value, source.slice(node.body.pos, node.body.end));
    // A loop variable, or arithmetic, can set PATH for what follows.
    if (node.type === 'For' && /^[A-Z_]+$/.test(node.name.value)) shell.unparsed = true;
    const broken = node.type === 'Script' ? node.errors?.length : 'script' in node && !node.script;
    if (broken || /^(Arithmetic(Command|For)|Coproc)$/.test(node.type)) shell.unparsed = true;
  };
  try {
    if (depth > DEEPEST_NESTING || source.length > LONGEST_PARSED) throw new RangeError('Too large to parse.');
    // The parser fills nested nodes in lazily, and serialising is its one way to reach every kind of them.
    JSON.stringify(parse(source), (_key, value) => {
      if (typeof value?.type === 'string') visit(value);
      return value;
    });
  } catch {
    shell.unparsed = true;
  }
}

function addPart(part: ShellPart, shell: Shell, depth: number): void {
  (depth === 0 ? shell.parts : shell.inner).push(part);
  // Options differ from one launcher to the next, so any later word may be where the command begins.
  const tails = LAUNCHER.test(programOf(part)) ? part.words.slice(1, 100).map((_, at) => part.words.slice(at + 1)) : [];
  const launched = tails.map((words) => ({ assigns: [], words }));
  shell.inner.push(...launched);

  const interpreter = [part, ...launched].find((candidate) => INTERPRETER.test(programOf(candidate)));
  const scripts = interpreter?.words.slice(1).filter(({ value }) => !value.startsWith('-')) ?? [];
  if (interpreter) collect(scripts.map(({ value }) => value).join(' '), shell, depth + 1);
}

function partOf({ name, prefix, suffix }: Command): ShellPart {
  const assigns = prefix.flatMap((item) => (item.type === 'Assignment' ? [item.name] : []));
  let words = [...(name ? [name] : []), ...suffix].flatMap((item): ShellWord[] => {
    if (item.type === 'Assignment') return [{ value: item.text, kind: 'dynamic' }];
    return item.type === 'Word' ? [wordOf(item)] : [];
  });
  for (let start = afterWrapper(words); start > 0; start = afterWrapper(words)) words = words.slice(start);
  return { assigns, words };
}

function afterWrapper([first, ...rest]: ShellWord[]): number {
  const options = first && Object.hasOwn(WRAPPERS, first.value) && WRAPPERS[first.value];
  if (!options) return 0;
  const start = rest.findIndex(({ value, kind }) => kind !== 'literal' || !options.test(value));
  return rest[start]?.value.startsWith('-') ? 0 : start + 1;
}

function addRedirect({ operator, target }: Redirect, shell: Shell): void {
  if (!target) return;
  const copiesDescriptor = operator.endsWith('&') && /^(\d+-?|-)$/.test(target.value);
  if (copiesDescriptor || /^\/dev\/(null|stdin|stdout|stderr|zero|u?random)$/.test(target.value)) return;
  shell.redirects.push({ target: wordOf(target), writes: operator.includes('>'), appends: operator.includes('>>') });
}

function wordOf({ value, parts = [] }: Word): ShellWord {
  const types = parts.flatMap((part) => [part, ...(('parts' in part && part.parts) || [])]).map(({ type }) => type);
  const dynamic = types.some((type) => DYNAMIC_PART.test(type)) || /^~[^/]/.test(value);
  return { value, kind: dynamic ? 'dynamic' : types.includes('Glob') ? 'pattern' : 'literal' };
}

/** Their arguments are never files. */
const TOUCH_NOTHING = /^(echo|true|false|:|pwd|sleep|seq|whoami|id|uname|which|basename|dirname|tr|exit)$/;
const READERS = /^(ls|cat|head|tail|wc|cut|nl|tac|diff|cmp|stat|du|df|e?grep|realpath|readlink|cd|(md5|sha\d+)sum)$/;

/** These only look, unless an argument matches. */
const READERS_UNLESS: Record<string, RegExp> = {
  find: /^-(exec|execdir|ok|okdir|delete|fprint.*|fls)$/,
  rg: /^--(pre|hostname-bin)/,
  sort: /^(-[a-zA-Z]*o|--o|--co)/,
  date: /^(?!\+|-u$|-I)/,
  printf: /^-v/,
  test: /^-v/,
  '[': /^-v/,
  git: /^(--output|--ext-diff|--textconv|--open-files|-O)/,
};
const GIT_LOOKS = /^(status|log|diff|show|blame|ls-files|rev-parse|shortlog|describe)$/;

/** Variables that change how a program formats its output, never what it runs. */
const SAFE_VARIABLE = /^(LANG|LC_\w+|TZ|NO_COLOR|FORCE_COLOR|CI|NODE_ENV|RUST_(LOG|BACKTRACE))$/;

export function setsOnlySafeVariables({ assigns }: ShellPart): boolean {
  return assigns.every((name) => SAFE_VARIABLE.test(name));
}

/** The arguments that may name files which the command changes. A script that it runs is not one of them. */
export function filesMentionedBy(part: ShellPart): string[] {
  const args = part.words.slice(1).map(({ value }) => value);
  const runsScript = /^((ba|z|da)?sh|node|python[\d.]*|ruby|source|\.)$/.test(programOf(part));
  return args.slice(runsScript ? 1 : 0).map((value) => value.replace(/^[\w-]+=/, ''));
}

/** The arguments that may name files, or undefined if the command may do more than read them. */
export function filesReadBy(part: ShellPart): string[] | undefined {
  const [program, ...args] = part.words;
  if (program?.kind !== 'literal' || !setsOnlySafeVariables(part)) return undefined;
  if (TOUCH_NOTHING.test(program.value)) return [];

  const values = args.map(({ value }) => value);
  if (args.some(({ kind }) => kind === 'dynamic')) return undefined;
  if (!READERS.test(program.value)) {
    const unless = Object.hasOwn(READERS_UNLESS, program.value) ? READERS_UNLESS[program.value] : undefined;
    if (!unless || values.some((value) => unless.test(value))) return undefined;
    if (program.value === 'git' && !GIT_LOOKS.test(values[0] ?? '')) return undefined;
    if (program.value === 'printf') return [];
  }
  if (program.value === 'cd' && (values.length === 0 || values.includes('-'))) return undefined;
  return values
    .map((value) => value.replace(/^(--[\w-]+=|-[a-zA-Z]+(?=\/))/, ''))
    .filter((value) => !value.startsWith('-'));
}

const DISK = /^\/dev\/(sd|hd|vd|xvd|nvme|mmcblk|r?disk|md|dm-|mapper\/)/;
const SYSTEM_FOLDER = /^\/(bin|boot|dev|etc|home|lib|lib64|opt|root|sbin|usr|var|System|Users)?$/;
const FORMATTER = /^(mkfs(\..+)?|mke2fs|mkswap|wipefs|blkdiscard|shred|sgdisk)$/;

interface Places {
  home: string;
  /** Every folder that the command may be in. */
  folders: string[];
}

/**
 * Commands that no mode and no rule lets through. The list catches accidents; it is no security boundary.
 * What the command would do, if that is a catastrophe.
 */
export function catastropheIn(shell: Shell, places: Places): string | undefined {
  const parts = [...shell.parts, ...shell.inner];
  if (parts.some((part) => wipes(part, places))) return 'wipe the system or the home folder';
  const ontoDisk = shell.redirects.some(({ target, writes }) => writes && DISK.test(target.value));
  if (ontoDisk || parts.some(overwritesDisk)) return 'format or overwrite a disk';
  if ([...shell.functions].some(([name, body]) => forksItself(name, body))) return 'start a fork bomb';
  return undefined;
}

export function expandHome(word: string, home: string): string {
  return word.replace(/^(~|\$HOME|\$\{HOME(:?[?-][^}]*)?\})(?=\/|$)/, () => home);
}

function wipes(part: ShellPart, { home, folders }: Places): boolean {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  const recursive = /^(rm|chmod|chown)$/.test(program) && args.some((arg) => /^-(\w*[rR]|-recursive)/.test(arg));
  const findsAll = program === 'find' && args.includes('-delete') && !args.some((arg) => /name$|path$|time$/.test(arg));
  if (!recursive && !findsAll) return false;

  const targets = args.filter((arg) => arg !== '' && !arg.startsWith('-'));
  const paths = targets.flatMap((target) => folders.map((folder) => posix.resolve(folder, expandHome(target, home))));
  return paths
    .map((path) => path.replace(/\/\.?\*+$/, '') || '/')
    .some((path) => SYSTEM_FOLDER.test(path) || path === home);
}

function overwritesDisk(part: ShellPart): boolean {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  if (program === 'dd') return args.some((arg) => arg.startsWith('of=') && DISK.test(arg.slice(3)));
  if (program === 'diskutil') return args.some((arg) => /^(erase|zero)Disk$/i.test(arg));
  return (FORMATTER.test(program) || program === 'tee') && args.some((arg) => DISK.test(arg));
}

function forksItself(name: string, body: string): boolean {
  const calls = body.split(/[\s;&|(){}]+/).filter((word) => word === name).length;
  return calls >= 2 && /(?<![&|])[&|](?![&|])/.test(body);
}
