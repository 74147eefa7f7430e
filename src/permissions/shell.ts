/** Takes a command line apart into the simple commands that it could run and the files that it redirects. */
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
