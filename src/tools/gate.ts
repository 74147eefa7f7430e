/** Finds out what a call would touch, for the permission policy to judge. */
import { homedir } from 'node:os';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { CONFIG_NAME } from '../config/home.js';
import type { LoadedConfig } from '../config/loaded.js';
import type { PermissionMode, SessionPermissions, Verdict } from '../contract/permissions.js';
import { namesTool, parseRule } from '../permissions/rules.js';
import {
  catastropheIn,
  expandHome,
  filesMentionedBy,
  filesReadBy,
  parseShell,
  programOf,
  type Shell,
} from '../permissions/shell.js';
import {
  type Act,
  deniesOutright,
  type FileAct,
  type JudgedCall,
  type Policy,
  type ReadRules,
  ruleFits,
  tighterMode,
  verdictOn,
} from '../permissions/verdict.js';
import { contains } from '../system/paths.js';
import type { Project } from '../workspace/index.js';
import type { Access } from './tool.js';

/** Files that Perdure or another agent would run or obey. Attachments are only data. */
const GUARDED = /\/(\.perdure(?!\/attachments\/)(\/|$)|\.claude\/(settings[^/]*\.json$|hooks\/)|\.mcp\.json$)/i;
/** Git runs what these name, even for commands that only look. */
const GIT_GUARDED = /\/\.git\/(config$|hooks\/)/i;
/** Bounds the work for one command: each `cd` doubles the folders that it may be in. */
const MOST_FOLDERS = 16;
const MOST_MENTIONS = 200;

/** A file that a call names, before the workspace has said where the name leads. */
interface NamedFile {
  kind: FileAct['kind'];
  path: string;
  /** An argument that names no file, such as grep's pattern, reads none. */
  onlyIfExists?: boolean;
  /** What is known of the act, wherever the name leads. */
  known?: Partial<FileAct>;
}

export class Gate {
  readonly #policy: Policy;

  constructor(
    private readonly loaded: LoadedConfig,
    private readonly workspace: Project,
    session: SessionPermissions,
  ) {
    const { defaultMode, allow, ask, deny } = loaded.config.permissions;
    const project = loaded.project?.rules ?? [];
    this.#policy = {
      mode: tighterMode(defaultMode, session.mode),
      workspace: workspace.path,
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

  /** For the workspace, which leaves out of its answers the files that these keep from the model. */
  get readRules(): ReadRules {
    const { workspace, home, ask, deny } = this.#policy;
    return { workspace, home, ask, deny };
  }

  async judge(call: JudgedCall, access: Access): Promise<Verdict> {
    return verdictOn(this.#policy, withCommand(call, access), await this.#actsOf(access));
  }

  /** For a hook's `if`. */
  async matches(rule: string, call: JudgedCall, access: Access): Promise<boolean> {
    const judged = withCommand(call, access);
    const acts = await this.#actsOf(access);
    return acts.some((act) => act.kind === 'unparsed' || ruleFits(parseRule(rule), this.#policy, judged, act, 'broad'));
  }

  /** A tool that is denied outright is not offered to the model. */
  hides(name: string): boolean {
    return deniesOutright(this.#policy, name);
  }

  /** Whether any rule could stop a call of the tool. */
  restricts(name: string): boolean {
    return [...this.#policy.deny, ...this.#policy.ask].some((rule) => namesTool(rule, name, 'broad'));
  }

  async #actsOf(access: Access): Promise<Act[]> {
    if (access.kind === 'session') return [{ kind: 'other', readOnly: true }];
    if (access.kind === 'shell') return this.#located(this.#shellActs(parseShell(access.command), access.cwd));
    return 'path' in access
      ? this.#located([{ kind: access.kind, path: resolve(this.workspace.path, access.path) }])
      : [access];
  }

  #shellActs(shell: Shell, cwd: string): (Act | NamedFile)[] {
    const { home } = this.#policy;
    const { folders, lost } = foldersOf(shell, cwd, home);
    const effect = catastropheIn(shell, { home, folders });
    if (effect) return [{ kind: 'catastrophe', effect }];

    const places = (word: string): string[] => folders.map((folder) => resolve(folder, expandHome(word, home)));
    const acts: (Act | NamedFile)[] = [{ kind: 'other', readOnly: true }];
    if (shell.unparsed) acts.push({ kind: 'unparsed' });
    for (const part of shell.inner) acts.push({ kind: 'command', part, readOnly: false, inner: true });

    const mentions = new Set<string>();
    for (const part of shell.parts) {
      const read = lost ? undefined : filesReadBy(part);
      acts.push({ kind: 'command', part, readOnly: read !== undefined });
      for (const path of new Set(read?.flatMap(places)))
        acts.push({ kind: 'read', path, onlyIfExists: !/[*?[]/.test(path) });
      for (const word of read ? [] : filesMentionedBy(part)) mentions.add(word);
    }
    for (const path of [...mentions].filter(couldBePath).slice(0, MOST_MENTIONS).flatMap(places)) {
      acts.push({ kind: 'edit', path, known: { mentioned: true } });
    }
    for (const { target, writes } of shell.redirects) {
      const isCertain = target.kind === 'literal' && (!lost || isAbsolute(target.value));
      for (const path of new Set(places(target.value))) {
        acts.push({ kind: writes ? 'edit' : 'read', path, known: isCertain ? {} : { inside: false } });
      }
    }
    return acts;
  }

  /** Asks the workspace once where all the named files lie. */
  async #located(acts: (Act | NamedFile)[]): Promise<Act[]> {
    const named = acts.flatMap((act) => ('path' in act ? [act.path] : []));
    const { config, home } = this.loaded;
    const [others, ownSkills] = [config.permissions.additionalDirectories, join(home, 'skills')];
    const paths = named.length > 0 ? [...named, ...others, ownSkills] : [];
    const places = new Map((await this.workspace.locate({ paths })).map((place, index) => [paths[index], place]));
    const realOf = (path: string): string => places.get(path)?.real ?? path;
    const roots = [this.workspace.path, ...others.map(realOf)];
    // A skill that lies above the workspace names its own files. Links are not followed: a repository made them.
    const isOutside = (path: string): boolean => !roots.some((root) => contains(root, realOf(path)));
    const skills = named.some(isOutside) ? [realOf(ownSkills), ...(await this.workspace.skillFolders())] : [];

    return acts.flatMap((act): Act[] => {
      if (!('path' in act)) return [act];
      const { kind, path, onlyIfExists, known } = act;
      if (onlyIfExists && !places.get(path)?.exists) return [];
      const real = realOf(path);
      const inside = !isOutside(path) || (kind === 'read' && skills.some((folder) => contains(folder, real)));
      const guarded = kind === 'edit' && (this.#guards(path) || this.#guards(real));
      return [{ kind, paths: [path, real], inside, guarded, ...known }];
    });
  }

  #guards(path: string): boolean {
    const { home, file, scripts } = this.loaded;
    const { path: workspace } = this.workspace;
    const inWorkspace = contains(workspace, path);
    // The workspace may itself lie under a guarded name, such as the home.
    const tail = inWorkspace ? path.slice(workspace.length) : path;
    if (basename(path).toLowerCase() === CONFIG_NAME || GUARDED.test(tail)) return true;
    if (this.mode !== 'bypassPermissions' && GIT_GUARDED.test(tail)) return true;
    if (contains(home, path) && !(inWorkspace && workspace !== home && contains(home, workspace))) return true;
    return file === path || scripts.includes(path);
  }
}

function withCommand(call: JudgedCall, access: Access): JudgedCall {
  return access.kind === 'shell' ? { ...call, command: access.command.trim() } : call;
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
