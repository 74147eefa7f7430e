/**
 * What a project that is set up for Claude Code adds to the config. Begin with `loadProject`, which serves a worker that
 * one person starts for one workspace. A shared worker takes only what tightens, for each session: see `limits.ts`.
 *
 * `folders.ts` says where files are looked for, `settings-file.ts` reads one, and `from-above.ts` adapts one that lies
 * above the workspace.
 */

import { join, relative } from 'node:path';
import { isObject, type JsonObject } from '../../contract/blocks.js';
import { tighterMode } from '../../permissions/verdict.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { destinationOf } from '../../system/paths.js';
import type { Document } from '../file/document.js';
import { absolutePath } from '../home.js';
import { type KeyPath, leaves, nested, valueAt } from '../key-path.js';
import { fileLayer, type Layer, mergeLayers, withAbsolutePaths } from '../layers.js';
import type { ProjectSettings } from '../loaded.js';
import type { Config, ConfigInput } from '../schema.js';
import { isTrusted, type Lookup, lookupFrom, namedScripts } from '../trust/record.js';
import { splitByTrust } from '../trust/untrusted-settings.js';
import { projectFolders } from './folders.js';
import { layerFromAbove, rulesFromAbove } from './from-above.js';
import { CLAUDE_CODE_FILES, keysInBrief, readSettingsFile, type SettingsFile } from './settings-file.js';

/** The user's own settings of Claude Code. Only their deny and ask rules are taken. */
const PERSONAL_SETTINGS = '~/.claude/settings.json';

export interface ProjectFile extends SettingsFile {
  /** The folder that it speaks of. */
  folder: string;
}

type Setting = [KeyPath, unknown];

interface Loading extends Lookup {
  home: string;
  /** Takes only what needs no trust, and says nothing of the rest. */
  bare: boolean;
  /** The layers of Perdure's own files. */
  beneath: Layer[];
  /** The project's `perdure.json`, or the file that was named. What it sets stands. */
  prevailing?: string;
}

interface LoadedProject extends ProjectSettings {
  layers: Layer[];
  scripts: string[];
  warnings: string[];
}

/** Claude Code's files, from the repository's root down to `projectDir`. */
export async function readProjectFiles(projectDir: string): Promise<ProjectFile[]> {
  const files: ProjectFile[] = [];
  for (const folder of projectFolders(projectDir)) {
    for (const name of CLAUDE_CODE_FILES) {
      const file = await readSettingsFile(join(folder, name));
      if (file) files.push({ ...file, folder });
    }
  }
  return files;
}

export async function loadProject(loading: Loading): Promise<LoadedProject> {
  const { env, home, cwd, projectDir, bare } = loading;
  // One that was named as the config is in force already, and whole.
  const named = loading.prevailing && destinationOf(loading.prevailing);
  const files = (await readProjectFiles(projectDir)).filter(({ path }) => destinationOf(path) !== named);
  const disabledServers = files.flatMap((file) => file.disabledServers);
  const project: LoadedProject = {
    files: [],
    rules: [],
    variables: {},
    unused: [],
    layers: [],
    scripts: [],
    warnings: [],
  };
  const waiting: string[] = [];

  for (const file of files) {
    const { path, folder, document, values, rules } = file;
    const isAbove = folder !== projectDir;
    const anchored = (list: 'ask' | 'deny'): string[] =>
      isAbove ? rulesFromAbove(rules[list], list, folder) : rules[list];
    project.files.push(path);
    project.rules.push({ source: path, ask: anchored('ask'), deny: anchored('deny') });
    project.unused.push(...file.unused);
    if (file.fault) project.warnings.push(file.fault);
    if (!document) continue;

    const scripts = await namedScripts(path, values, lookupFrom(folder, env));
    project.scripts.push(...scripts);
    const inForce = mergeLayers([...loading.beneath, ...project.layers]);
    const { applied, withheld } = splitByTrust(values, inForce.config);
    const trusted = !bare && (await isTrusted(home, document, async () => scripts));
    if (trusted) {
      for (const [name, value] of Object.entries(file.variables)) project.variables[name] = { value, source: path };
    } else {
      const keys = keysInBrief(withheld, file.variables);
      if (keys.length > 0) waiting.push(`${relative(cwd, path)} (${oneLine(keys.join(', '), 300)})`);
    }

    const known = { ...env, ...variablesOf(project), CLAUDE_PROJECT_DIR: folder };
    for (const setting of trusted ? settingsIn(values, disabledServers) : applied) {
      try {
        if (isOverruled(setting, inForce, loading.prevailing)) throw new Error(`${loading.prevailing} sets it`);
        const layer = layerOf(setting, { document, folder }, inForce.config, known);
        project.layers.push(isAbove ? layerFromAbove(layer, folder) : layer);
      } catch (error) {
        const [at] = setting;
        const reason = oneLine(messageOf(error).replace(/^.*?:\d+: \S+ /gm, ''), 300);
        project.unused.push({ file: path, place: document.locate(at), key: at.join('.'), reason });
      }
    }
  }

  await addPersonalRules(project, env);
  if (waiting.length > 0 && !bare) {
    project.warnings.push(`Ignored until you review them and run \`perdure trust\`: ${waiting.join('; ')}.`);
  }
  return project;
}

export function variablesOf({ variables }: ProjectSettings): Record<string, string> {
  return Object.fromEntries(Object.entries(variables).map(([name, { value }]) => [name, value]));
}

/** One line for all the settings that take no effect. */
export function unusedLine({ unused }: ProjectSettings, cwd: string): string[] {
  const files = [...new Set(unused.map(({ file }) => file))].map((file) => {
    const keys = unused.filter((one) => one.file === file).map(({ key }) => key);
    return `${relative(cwd, file)} (${oneLine(keys.join(', '), 300)})`;
  });
  return files.length > 0 ? [`Not used: ${files.join('; ')}. \`perdure doctor\` says why.`] : [];
}

/** A server counts as one setting. */
function settingsIn({ mcpServers, ...plain }: JsonObject, disabledServers: string[]): Setting[] {
  const servers = Object.entries(isObject(mcpServers) ? mcpServers : {}).filter(
    ([name]) => !disabledServers.includes(name),
  );
  return [...leaves(plain), ...servers.map(([name, server]): Setting => [['mcpServers', name], server])];
}

/** Lists add up, and a tighter mode always holds. For any other setting, Perdure's own file has the last word. */
function isOverruled(
  [path, value]: Setting,
  { config, sources }: ReturnType<typeof mergeLayers>,
  prevailing: string | undefined,
): boolean {
  if (Array.isArray(value) || prevailing === undefined || sources[path.join('.')] !== prevailing) return false;
  if (JSON.stringify(value) === JSON.stringify(valueAt(config, path))) return false;
  const mode = (nested(path, value) as ConfigInput).permissions?.defaultMode;
  return mode === undefined || tighterMode(config.permissions.defaultMode, mode) !== mode;
}

/** Only a server may read variables, as in Claude Code. Throws where one is not set. */
function layerOf(
  [path, value]: Setting,
  { document, folder }: { document: Document; folder: string },
  inForce: Config,
  env: Lookup['env'],
): Layer {
  if (path[0] === 'mcpServers') return fileLayer(document, nested(path, value), env);
  const whole =
    path.at(-1) === 'additionalDirectories' ? [inForce.permissions.additionalDirectories, value].flat() : value;
  return { source: document.path, values: withAbsolutePaths(nested(path, whole), folder, env) };
}

async function addPersonalRules(project: LoadedProject, env: Lookup['env']): Promise<void> {
  const path = absolutePath(PERSONAL_SETTINGS, '.', env);
  if (project.files.some((file) => destinationOf(file) === destinationOf(path))) return;
  const file = await readSettingsFile(path);
  if (file) project.rules.push({ source: path, ...file.rules });
  if (file?.fault) project.warnings.push(file.fault);
}
