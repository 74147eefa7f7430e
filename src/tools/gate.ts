/** Finds out what a call would touch on this machine, for the permission policy to judge. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { CONFIG_NAME } from '../config/home.js';
import type { LoadedConfig } from '../config/loaded.js';
import { projectFolders } from '../config/project/folders.js';
import type { PermissionMode, SessionPermissions, Verdict } from '../contract/permissions.js';
import { contains, destinationOf } from '../host/paths.js';
import { catastropheIn, expandHome } from '../policy/permissions/catastrophes.js';
import { filesMentionedBy, filesReadBy } from '../policy/permissions/read-only.js';
import { namesTool, parseRule, type Rule } from '../policy/permissions/rules.js';
import { parseShell, programOf, type Shell } from '../policy/permissions/shell.js';
import {
  type Act,
  type Call,
  type FileAct,
  type Policy,
  ruleFits,
  tighterMode,
  verdictOn,
} from '../policy/permissions/verdict.js';
import type { Access } from './tool.js';
import { SKILL_FOLDERS } from './workspace/skills.js';

/** Files that Perdure or another agent would run or obey. Attachments are only data. */
const GUARDED = /\/(\.perdure(?!\/attachments\/)(\/|$)|\.claude\/(settings[^/]*\.json$|hooks\/)|\.mcp\.json$)/i;
/** Git runs what these name, even for commands that only look. */
const GIT_GUARDED = /\/\.git\/(config$|hooks\/)/i;
/** Bounds the work for one command: each `cd` doubles the folders that it may be in. */
const MOST_FOLDERS = 16;
const MOST_MENTIONS = 200;

export class Gate {
  readonly #policy: Policy;

  constructor(
    private readonly loaded: LoadedConfig,
    private readonly workspace: string,
    session: SessionPermissions,
  ) {
    const { defaultMode, allow, ask, deny } = loaded.config.permissions;
    const project = loaded.project?.rules ?? [];
    this.#policy = {
      mode: tighterMode(defaultMode, session.mode),
      workspace,
      home: homedir(),
      allow: allow.map(parseRule),
      ask: [...ask, ...project.flatMap((file) => file.ask), ...session.ask].map(parseRule),
      deny: [...deny, ...project.flatMap((file) => file.deny), ...session.deny].map(parseRule),
      granted: session.granted.map(parseRule),
    };
  }

  get mode(): PermissionMode {
    return this.#policy.mode;
  }

  judge(call: Call, access: Access): Verdict {
    return verdictOn(this.#policy, call, this.#actsOf(access));
  }

  /** For a hook's `if`. */
  matches(rule: string, call: Call, access: Access): boolean {
    const acts = this.#actsOf(access);
    return acts.some((act) => act.kind === 'unparsed' || ruleFits(parseRule(rule), this.#policy, call, act, 'broad'));
  }

  /** A tool that is denied outright is not offered to the model. */
  hides(name: string): boolean {
    return this.#policy.deny.some((rule) => rule.specifier === undefined && namesTool(rule, name, 'broad'));
  }

  /** Whether any rule could stop a call of the tool. */
  restricts(name: string): boolean {
    return this.#objections().some((rule) => namesTool(rule, name, 'broad'));
  }

  mayRead(path: string): boolean {
    const act: FileAct = { kind: 'read', paths: [path, path], inside: true, guarded: false };
    const call = { name: 'Read', input: {} };
    return !this.#objections().some((rule) => rule.specifier && ruleFits(rule, this.#policy, call, act, 'broad'));
  }

  /** Whether a file's text may be put before the model without a call, as an import does. */
  mayInclude(path: string): boolean {
    return !this.hides('Read') && this.mayRead(path) && this.mayRead(destinationOf(path));
  }

  #objections(): Rule[] {
    return [...this.#policy.deny, ...this.#policy.ask];
  }

  #actsOf(access: Access): Act[] {
    if (access.kind === 'session') return [{ kind: 'other', readOnly: true }];
    if (access.kind === 'shell') return this.#shellActs(parseShell(access.command), access.cwd);
    return 'path' in access ? [this.#fileAct(access.kind, resolve(this.workspace, access.path))] : [access];
  }

  #shellActs(shell: Shell, cwd: string): Act[] {
    const { home } = this.#policy;
    const { folders, lost } = foldersOf(shell, cwd, home);
    const effect = catastropheIn(shell, { home, folders });
    if (effect) return [{ kind: 'catastrophe', effect }];

    const places = (word: string): string[] => folders.map((folder) => resolve(folder, expandHome(word, home)));
    const acts: Act[] = [{ kind: 'other', readOnly: true }];
    if (shell.unparsed) acts.push({ kind: 'unparsed' });
    for (const part of shell.inner) acts.push({ kind: 'command', part, readOnly: false, inner: true });

    const mentions = new Set<string>();
    for (const part of shell.parts) {
      const read = lost ? undefined : filesReadBy(part);
      acts.push({ kind: 'command', part, readOnly: read !== undefined });
      // An argument that names no file, such as grep's pattern, reads none.
      const files = read?.flatMap(places).filter((path) => /[*?[]/.test(path) || existsSync(path));
      for (const path of new Set(files)) acts.push(this.#fileAct('read', path));
      for (const word of read ? [] : filesMentionedBy(part)) mentions.add(word);
    }
    for (const path of [...mentions].filter(couldBePath).slice(0, MOST_MENTIONS).flatMap(places)) {
      acts.push({ ...this.#fileAct('edit', path), mentioned: true });
    }
    for (const { target, writes } of shell.redirects) {
      const known = target.kind === 'literal' && (!lost || isAbsolute(target.value));
      for (const path of new Set(places(target.value))) {
        acts.push({ ...this.#fileAct(writes ? 'edit' : 'read', path), ...(!known && { inside: false }) });
      }
    }
    return acts;
  }

  #fileAct(kind: FileAct['kind'], given: string): FileAct {
    const { config, home } = this.loaded;
    const others = [...config.permissions.additionalDirectories, ...(kind === 'read' ? [join(home, 'skills')] : [])];
    const [real = given, ...roots] = [given, ...others].map((path) => destinationOf(path));
    const holds = (root: string): boolean => contains(root, real);
    const inside = [this.workspace, ...roots].some(holds) || (kind === 'read' && this.#skillFolders().some(holds));
    const guarded = kind === 'edit' && (this.#guards(given) || this.#guards(real));
    return { kind, paths: [given, real], inside, guarded };
  }

  /** A skill that lies above the workspace names its own files. Links are not followed: a repository made them. */
  #skillFolders(): string[] {
    const folders = projectFolders(this.workspace, this.loaded.config.worker.roots);
    return folders.flatMap((folder) => SKILL_FOLDERS.map((name) => join(folder, name)));
  }

  #guards(path: string): boolean {
    const { home, file, scripts } = this.loaded;
    const inWorkspace = contains(this.workspace, path);
    // The workspace may itself lie under a guarded name, such as the home.
    const tail = inWorkspace ? path.slice(this.workspace.length) : path;
    if (basename(path).toLowerCase() === CONFIG_NAME || GUARDED.test(tail)) return true;
    if (this.mode !== 'bypassPermissions' && GIT_GUARDED.test(tail)) return true;
    if (contains(home, path) && !(inWorkspace && this.workspace !== home && contains(home, this.workspace)))
      return true;
    return file === path || scripts.includes(path);
  }
}

/** A `cd` may fail or be skipped, so the command may be in any of these. `lost`: or somewhere that is not known. */
function foldersOf({ parts, inner }: Shell, cwd: string, home: string): { folders: string[]; lost: boolean } {
  const folders = new Set([cwd]);
  let lost = false;
  for (const part of [...parts, ...inner].filter((candidate) => /^(cd|pushd)$/.test(programOf(candidate)))) {
    const { value = '~', kind = 'literal' } = part.words.slice(1).at(-1) ?? {};
    lost ||= kind !== 'literal' || value === '-' || folders.size > MOST_FOLDERS;
    if (folders.size > MOST_FOLDERS) break;
    for (const folder of [...folders]) folders.add(resolve(folder, expandHome(value, home)));
  }
  return { folders: [...folders], lost };
}

function couldBePath(word: string): boolean {
  return word.length < 1000 && /^[^-\n][^\n]*$/.test(word);
}
