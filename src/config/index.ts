/**
 * The operator's settings. Begin with `loadConfig` here, and `schema.ts`, which lists every key.
 *
 * Each origin of settings is a layer, and flags beat the environment, which beats the file. `file` reads and rewrites a
 * config file, `trust` decides what a workspace's own files may do, `project` takes up Claude Code's files, `hooks`
 * finds hooks, and `secrets` finds credentials.
 */

import { join, resolve } from 'node:path';
import { oneLine } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { secretsIn } from '../secrets/index.js';
import { readDocument } from './file/document.js';
import type { ConfigFile } from './file/index.js';
import { readConfigFile, saveMigration } from './file/index.js';
import { absolutePath, CONFIG_NAME, perdureHome } from './home.js';
import { filesOfHook, manifestLayer, manifestsIn, projectManifests } from './hooks.js';
import type { KeyPath } from './key-path.js';
import { leaves, nested } from './key-path.js';
import type { Layer } from './layers.js';
import { environmentLayers, fileLayer, flagLayer, mergeLayers } from './layers.js';
import type { LoadedConfig, ProjectSettings } from './loaded.js';
import { ConfigError } from './loaded.js';
import { configFolder, projectFolders, projectRoot } from './project/folders.js';
import { layerFromAbove } from './project/from-above.js';
import { loadProject, unusedLine, variablesOf } from './project/index.js';
import type { ConfigInput } from './schema.js';
import { gatherSecrets, unsetVariableWarnings, withoutCredentials } from './secrets.js';
import type { Lookup } from './trust/record.js';
import { isTrusted, lookupFrom, namedScripts } from './trust/record.js';
import { splitByTrust } from './trust/untrusted-settings.js';

type Part = 'worker' | 'serve';

/** The sections that may hold secrets, and that only one part of the service reads. */
const SECTIONS_OF: Record<Part, (keyof ConfigInput)[]> = {
  worker: ['endpoint', 'hooks', 'mcpServers', 'transcription', 'web'],
  serve: ['channels', 'serve'],
};

export interface LoadOptions {
  env: Environment;
  cwd: string;
  /** `false` reads none. Unset: the nearest `perdure.json` from `cwd` up to the repository's root, else the one in the home. */
  file?: string | false;
  flags?: ConfigInput;
  /**
   * The workspace, where the worker serves one person in one project. Claude Code's files are then read from there
   * upwards. `.perdure/hooks` is looked for from there too, or else from `cwd`.
   */
  projectDir?: string;
  /** Discovers no hooks, and turns post-turn work off. */
  bare?: boolean;
  /** What this process runs, which is nothing for a client. It needs the variables of those parts alone. Unset: all. */
  runs?: Part[];
}

interface Loading extends Lookup {
  home: string;
  warnings: string[];
  /** The sections that this process does not read. */
  unused: string[];
}

const NO_POST_TURN: Layer = { source: 'flag', values: { postTurn: { suggest: false, memory: false } } };

/** Throws a ConfigError that names the place of a mistake. */
export async function loadConfig(options: LoadOptions): Promise<LoadedConfig> {
  const { env, bare = false, runs = ['worker', 'serve'] } = options;
  const cwd = resolve(options.cwd);
  const projectDir = resolve(cwd, options.projectDir ?? '.');
  const home = perdureHome(env);
  const unused = Object.entries(SECTIONS_OF).flatMap(([part, names]) => (runs.includes(part as Part) ? [] : names));
  const loading: Loading = { env, cwd, projectDir, home, warnings: [], unused };
  const overrides = [...environmentLayers(env), flagLayer(options.flags ?? {}, cwd, env)];
  const { file, replaced, layers: beneath, scripts } = await configLayers(options.file, loading);
  const prevailing = file === join(home, CONFIG_NAME) ? undefined : file;
  const project =
    options.projectDir === undefined ? undefined : await loadProject({ ...loading, bare, beneath, prevailing });
  const runsWorker = runs.includes('worker');
  const discovered = bare || !runsWorker ? [NO_POST_TURN] : await discoveredLayers(loading);
  const layers = [...beneath, ...(project?.layers ?? []), ...overrides, ...discovered];
  const { config, sources } = mergeLayers(layers);
  if (config.worker.roots.length === 0) config.worker.roots = [cwd];
  if (bare) delete config.postTurn.consolidateAt;

  const warnings = [...loading.warnings, ...(runsWorker ? unsetVariableWarnings(config, env) : [])];
  warnings.push(...unverifiedStoreWarnings(config.storeUrl, env));
  const secrets = gatherSecrets(layers, env);
  scripts.push(...(await namedScripts(file ?? join(cwd, CONFIG_NAME), config, loading)));
  if (project) {
    // Sessions look for the project's files only within the roots.
    const root = projectRoot(projectDir);
    if (root !== projectDir) config.worker.roots.push(root);
    // To trust a file that gives a secret is to hand it to commands. Results still mask it.
    const handed = Object.entries(variablesOf(project)).filter(
      ([name, value]) => secretsIn({ [name]: value }).length > 0,
    );
    config.bash.passEnv = [...new Set([...config.bash.passEnv, ...handed.map(([name]) => name)])];
    const givers = handed.map(([name]) => project.variables[name]?.source);
    if (givers.length > 0)
      sources['bash.passEnv'] = [...new Set([sources['bash.passEnv'] ?? [], givers].flat())].join(', ');
    secrets.push(...handed.map(([, value]) => value));
    scripts.push(...project.scripts);
    warnings.push(...project.warnings, ...unusedLine(project, cwd));
  }
  return { config, home, projectDir, file, replaced, project, scripts, sources, warnings, secrets, bare };
}

async function configLayers(
  named: LoadOptions['file'],
  loading: Loading,
): Promise<Pick<LoadedConfig, 'file' | 'replaced'> & { layers: Layer[]; scripts: string[] }> {
  const { env, cwd, home } = loading;
  if (named === false) return { layers: [], scripts: [] };
  const folder = configFolder(cwd, home);
  const nearest = folder && join(folder, CONFIG_NAME);
  if (named !== undefined) {
    const file = absolutePath(named, cwd, env);
    const chosen = await readConfigFile(file);
    if (!chosen) throw new ConfigError(`The config file ${file} does not exist.`);
    return { file, replaced: nearest, layers: [await wholeLayer(chosen, loading)], scripts: [] };
  }
  const local = nearest ? await readConfigFile(nearest) : undefined;
  const file = local?.document.path;
  const above = folder === cwd ? undefined : folder;
  const placed = (layer: Layer): Layer => (above ? layerFromAbove(layer, above) : layer);
  const scripts = local
    ? await namedScripts(local.document.path, local.values, above ? lookupFrom(above, env) : loading)
    : [];
  if (local && (await isTrusted(home, local.document, async () => scripts))) {
    return { file, layers: [placed(await wholeLayer(local, loading))], scripts };
  }
  // The home's file stays in force beneath an untrusted one, which so cannot shed its rules and hooks.
  const own = await readConfigFile(join(home, CONFIG_NAME));
  const layers = own ? [await wholeLayer(own, loading)] : [];
  if (local) layers.push(...(await untrustedLayers(local, layers, loading)).map(placed));
  return { file: file ?? own?.document.path, layers, scripts };
}

/** A URL with one of these modes reads as if it were secure, and up to release 0.2.0 it did verify the server. */
function unverifiedStoreWarnings(url: string | undefined, env: Environment): string[] {
  const options = new URLSearchParams(url?.split('?')[1]);
  const mode = url && (options.get('sslmode') || env.PGSSLMODE);
  if ((mode !== 'require' && mode !== 'prefer') || options.get('sslrootcert') || env.PGSSLROOTCERT) return [];
  return [
    `storeUrl: sslmode=${mode} does not verify the server, though it did up to Perdure 0.2.0. ` +
      'Write sslmode=verify-full to verify it, or sslmode=no-verify to go without.',
  ];
}

async function wholeLayer(file: ConfigFile, { env, home, warnings, unused }: Loading): Promise<Layer> {
  const layer = fileLayer(file.document, file.values, env, unused);
  warnings.push(...file.warnings, ...(await saveMigration(file, home)));
  return layer;
}

async function untrustedLayers(file: ConfigFile, beneath: Layer[], { home, warnings }: Loading): Promise<Layer[]> {
  const { applied, withheld } = splitByTrust(file.values, mergeLayers(beneath).config);
  warnings.push(...file.warnings, ...(await saveMigration(file, home)));
  if (withheld.length > 0) {
    const keys = new Set(withheld.map(([path]) => path.slice(0, 2).join('.')));
    warnings.push(notTrusted(file.document.path, `these settings are ignored: ${oneLine([...keys].join(', '), 500)}`));
  }
  return applied.map(([path, value]) => fileLayer(file.document, nested(path, value), {}));
}

async function discoveredLayers(loading: Loading): Promise<Layer[]> {
  const { env, home, projectDir, warnings } = loading;
  const layers: Layer[] = [];
  for (const path of await manifestsIn(join(home, 'hooks'))) {
    const document = await readDocument(path);
    if (document) layers.push(manifestLayer(document, env));
  }
  for (const folder of projectFolders(projectDir)) {
    const isAbove = folder !== projectDir;
    for (const path of await projectManifests(folder, home)) {
      // A broken manifest cannot have been trusted. `perdure trust` says what is wrong with it.
      const document = await readDocument(path).catch(() => undefined);
      const workspace = isAbove ? lookupFrom(folder, env) : loading;
      if (document && (await isTrusted(home, document, () => filesOfHook(document, workspace)))) {
        const layer = manifestLayer(document, env);
        layers.push(isAbove ? layerFromAbove(layer, folder) : layer);
      } else warnings.push(notTrusted(path, 'its hook is ignored'));
    }
  }
  return layers;
}

function notTrusted(path: string, effect: string): string {
  return `${path} is not trusted as it and its scripts now stand, so ${effect}. Review it, then run \`perdure trust\`.`;
}

interface EffectiveValue {
  /** Dotted, as in `permissions.defaultMode`. */
  key: string;
  value: unknown;
  /** A file's path, a variable's name, `flag` or `default`. */
  source: string;
}

/** Every setting that has a value, with its secrets hidden. */
export function effectiveValues({ config, sources, secrets, project }: LoadedConfig): EffectiveValue[] {
  const { $schema: _, hooks, mcpServers, ...plain } = withoutCredentials(config, secrets);
  const servers = Object.entries(mcpServers).map(([name, server]): [KeyPath, unknown] => [
    ['mcpServers', name],
    server,
  ]);
  const groups = Object.entries(hooks).flatMap(([event, list]) =>
    list.map((group, index): [KeyPath, unknown] => [['hooks', event, index], group]),
  );
  const values = [...leaves(plain), ...servers, ...groups].map(([path, value]): EffectiveValue => {
    const key = path.join('.');
    return { key, value, source: sources[key] ?? 'default' };
  });
  const variables = Object.entries(project?.variables ?? {}).map(([name, { value, source }]) => ({
    key: `env.${name}`,
    value: withoutCredentials(value, secrets, ['env', name]),
    source,
  }));
  return [...values.map((value) => withProjectRules(value, project?.rules ?? [])), ...variables];
}

function withProjectRules(own: EffectiveValue, rules: ProjectSettings['rules']): EffectiveValue {
  const list = (['ask', 'deny'] as const).find((name) => own.key === `permissions.${name}`);
  const adding = rules.filter((file) => list && file[list].length > 0);
  if (!list || adding.length === 0) return own;
  const sources = [own.source, ...adding.map(({ source }) => source)].filter((source) => source !== 'default');
  const value = [...new Set([own.value, ...adding.map((file) => file[list])].flat())];
  return { key: own.key, value, source: sources.join(', ') };
}
