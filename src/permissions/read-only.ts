/** The commands that need no approval, because they only look. */
import { programOf, type ShellPart } from './shell.js';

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
