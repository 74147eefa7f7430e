/**
 * The operator's settings. Begin with `loadConfig` here, and `schema.ts`, which lists every key.
 *
 * Each origin of settings is a layer, and flags beat the environment, which beats the file. `file` reads and rewrites a
 * config file, `trust` decides what a workspace's own files may do, `hooks` finds hooks, and `secrets` finds credentials.
 */

import { join, resolve } from 'node:path';
import type { Environment } from '../host/secrets.js';
import { oneLine } from '../policy/text.js';
import { readDocument } from './file/document.js';
import { type ConfigFile, readConfigFile, saveMigration } from './file/index.js';
import { absolutePath, CONFIG_NAME, perdureHome } from './home.js';
import { filesOfHook, isSameFolder, manifestLayer, manifestsIn, projectManifests } from './hooks/folders.js';
import { nested } from './key-path.js';
import { environmentLayers, fileLayer, flagLayer, type Layer, mergeLayers } from './layers.js';
import { ConfigError, type LoadedConfig } from './loaded.js';
import type { ConfigInput } from './schema.js';
import { gatherSecrets } from './secrets/index.js';
import { unsetVariableWarnings } from './secrets/passed-variables.js';
import { namedScripts, type Workspace } from './trust/named-scripts.js';
import { isTrusted } from './trust/record.js';
import { splitByTrust } from './trust/untrusted-settings.js';

export interface LoadOptions {
  env: Environment;
  cwd: string;
  /** `false` reads none. Unset: `perdure.json` in `cwd`, else the one in the home. */
  file?: string | false;
  flags?: ConfigInput;
  /** Where `.perdure/hooks` is looked for. Unset: `cwd`. */
  projectDir?: string;
  /** Discovers no hooks, and turns post-turn work off. */
  bare?: boolean;
}

interface Loading extends Workspace {
  home: string;
  warnings: string[];
}

const NO_POST_TURN: Layer = { source: 'flag', values: { postTurn: { suggest: false, memory: false } } };

/** Throws a ConfigError that names the place of a mistake. */
export async function loadConfig(options: LoadOptions): Promise<LoadedConfig> {
  const { env, bare = false } = options;
  const cwd = resolve(options.cwd);
  const projectDir = resolve(cwd, options.projectDir ?? '.');
  const home = perdureHome(env);
  const loading: Loading = { env, cwd, projectDir, home, warnings: [] };
  const overrides = [...environmentLayers(env), flagLayer(options.flags ?? {}, cwd, env)];
  const { file, layers: fromFiles } = await configLayers(options.file, loading);
  const layers = [...fromFiles, ...overrides, ...(bare ? [NO_POST_TURN] : await discoveredLayers(loading))];
  const { config, sources } = mergeLayers(layers);
  if (config.worker.roots.length === 0) config.worker.roots = [cwd];
  if (bare) delete config.postTurn.consolidateAt;
  const warnings = [...loading.warnings, ...unsetVariableWarnings(config, env)];
  const scripts = await namedScripts(file ?? join(cwd, CONFIG_NAME), config, loading);
  return { config, home, projectDir, file, scripts, sources, warnings, secrets: gatherSecrets(layers, env), bare };
}

async function configLayers(named: LoadOptions['file'], loading: Loading): Promise<{ file?: string; layers: Layer[] }> {
  const { env, cwd, home } = loading;
  if (named === false) return { layers: [] };
  if (named !== undefined) {
    const file = absolutePath(named, cwd, env);
    const chosen = await readConfigFile(file);
    if (!chosen) throw new ConfigError(`The config file ${file} does not exist.`);
    return { file, layers: [await wholeLayer(chosen, loading)] };
  }
  const local = (await isSameFolder(cwd, home)) ? undefined : await readConfigFile(join(cwd, CONFIG_NAME));
  const file = local?.document.path;
  if (
    local &&
    (await isTrusted(home, local.document, () => namedScripts(local.document.path, local.values, loading)))
  ) {
    return { file, layers: [await wholeLayer(local, loading)] };
  }
  // The home's file stays in force beneath an untrusted one, which so cannot shed its rules and hooks.
  const own = await readConfigFile(join(home, CONFIG_NAME));
  const layers = own ? [await wholeLayer(own, loading)] : [];
  if (local) layers.push(...(await untrustedLayers(local, layers, loading)));
  return { file: file ?? own?.document.path, layers };
}

async function wholeLayer(file: ConfigFile, { env, home, warnings }: Loading): Promise<Layer> {
  const layer = fileLayer(file.document, file.values, env);
  warnings.push(...file.warnings, ...(await saveMigration(file, home)));
  return layer;
}

async function untrustedLayers(file: ConfigFile, beneath: Layer[], { home, warnings }: Loading): Promise<Layer[]> {
  const { applied: harmless, withheld } = splitByTrust(file.values, mergeLayers(beneath).config);
  warnings.push(...file.warnings, ...(await saveMigration(file, home)));
  if (withheld.length > 0) {
    const keys = new Set(withheld.map(([path]) => path.slice(0, 2).join('.')));
    warnings.push(notTrusted(file.document.path, `these settings are ignored: ${oneLine([...keys].join(', '), 500)}`));
  }
  return harmless.map(([path, value]) => fileLayer(file.document, nested(path, value), {}));
}

async function discoveredLayers(loading: Loading): Promise<Layer[]> {
  const { env, home, projectDir, warnings } = loading;
  const layers: Layer[] = [];
  for (const path of await manifestsIn(join(home, 'hooks'))) {
    const document = await readDocument(path);
    if (document) layers.push(manifestLayer(document, env));
  }
  for (const path of await projectManifests(projectDir, home)) {
    // A broken manifest cannot have been trusted. `perdure trust` says what is wrong with it.
    const document = await readDocument(path).catch(() => undefined);
    if (document && (await isTrusted(home, document, () => filesOfHook(document, loading)))) {
      layers.push(manifestLayer(document, env));
    } else warnings.push(notTrusted(path, 'its hook is ignored'));
  }
  return layers;
}

function notTrusted(path: string, effect: string): string {
  return `${path} is not trusted as it and its scripts now stand, so ${effect}. Review it, then run \`perdure trust\`.`;
}
