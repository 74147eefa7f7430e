/**
 * Gives commands the guards of the file tools, as far as a command line shows which files it touches. What a script
 * does with a file cannot be seen.
 */
import { resolve } from 'node:path';
import type { FileVersion } from '../../contract/transcript.js';
import { filesReadBy } from '../../permissions/read-only.js';
import { parseShell, programOf, type Shell, type ShellPart } from '../../permissions/shell.js';
import { MASK } from '../../secrets/index.js';
import { expandLeadingHome } from '../../system/paths.js';
import type { OpenedText } from '../../workspace/index.js';
import type { CallContext } from '../tool.js';

const SHOWS_A_FILE = /^(cat|head|tail|nl|tac)$/;
/** Bounds the files that are looked for. */
const MOST_FOLDERS = 16;

/** Throws if the command holds the mask and would overwrite a file that holds a secret. */
export async function requireSecretsSpared(command: string, call: CallContext): Promise<void> {
  if (!command.includes(MASK) || (call.resumedFrom && (await call.workspace.hasCommand({ key: call.key })))) return;
  const shell = parseShell(command);
  const targets = [
    ...shell.redirects.flatMap(({ target, writes, appends }) => (writes && !appends ? [target.value] : [])),
    ...[...shell.parts, ...shell.inner].flatMap(filesOverwrittenBy),
  ];
  for (const path of await placesOf(targets, shell, call)) {
    const text = (await opened(path, call))?.decoded?.text ?? '';
    if (call.services.redact(text) === text) continue;
    throw new Error(
      `${path} holds a secret that you see as ${MASK}. This command could put that word in its place, so it was ` +
        'not run. Use Edit on the text around the secret.',
    );
  }
}

/** The file that a command such as `cat notes.txt` is about to show, if it only looks and shows just one. */
export async function fileShownBy(command: string, call: CallContext): Promise<FileVersion | undefined> {
  const shell = parseShell(command);
  if (shell.redirects.some(({ writes }) => writes) || !shell.parts.every(filesReadBy)) return undefined;
  const names = shell.parts.flatMap((part) => (SHOWS_A_FILE.test(programOf(part)) && filesReadBy(part)) || []);
  let shown: FileVersion | undefined;
  for (const path of await placesOf(names, shell, call)) {
    const file = await opened(path, call);
    if (file && shown) return undefined;
    shown ??= file?.version;
  }
  return shown;
}

function filesOverwrittenBy(part: ShellPart): string[] {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  const has = (option: RegExp): boolean => args.some((arg) => option.test(arg));
  if (/^(tee|sponge)$/.test(program)) return has(/^(-a|--append)$/) ? [] : args;
  if (/^(sed|perl)$/.test(program)) return has(/^(-[a-zA-Z]*i|--in-place)/) ? args : [];
  if (/^(mv|cp|install)$/.test(program)) return args.slice(-1);
  return program === 'dd' ? args.flatMap((arg) => /^of=(.+)/.exec(arg)?.[1] ?? []) : [];
}

/** The files that exist under each name: from the working folder, and from each folder that a `cd` in the command leads to. */
async function placesOf(names: string[], { parts, inner }: Shell, call: CallContext): Promise<string[]> {
  if (names.length === 0) return [];
  let folder = await call.workspace.workingFolder();
  const folders = [folder];
  for (const { words } of [...parts, ...inner].filter((part) => programOf(part) === 'cd').slice(0, MOST_FOLDERS)) {
    folder = resolve(folder, expandLeadingHome(words.slice(1).at(-1)?.value ?? '~'));
    folders.push(folder);
  }
  const paths = [...new Set(folders.flatMap((from) => names.map((name) => resolve(from, expandLeadingHome(name)))))];
  const found = await call.workspace.locate({ paths });
  return paths.filter((_, index) => found[index]?.exists);
}

/** Undefined for whatever a file tool could not read either. A name may well be an option or a pattern. */
function opened(path: string, { workspace, rules }: CallContext): Promise<OpenedText | undefined> {
  return workspace.openText({ path, rules }).catch(() => undefined);
}
