/**
 * Trust: a cloned repository must not run code by being opened. Begin with `untrusted-settings.ts`, which lists what
 * applies without it. This file is `perdure trust`, which lets the rest take effect until one of its files changes.
 */
import { stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { JsonObject } from '../../contract/blocks.js';
import { type Environment, secretsIn } from '../../secrets/index.js';
import { ifExists } from '../../system/atomic-file.js';
import { type Document, readDocument, valuesOf } from '../file/document.js';
import { readConfigFile } from '../file/index.js';
import { CONFIG_NAME, perdureHome } from '../home.js';
import { filesOfHook, manifestLayer, projectManifests } from '../hooks.js';
import type { KeyPath } from '../key-path.js';
import { configFolder, projectFolders } from '../project/folders.js';
import { type ProjectFile, readProjectFiles } from '../project/index.js';
import { configSchema } from '../schema.js';
import { withoutCredentials } from '../secrets.js';
import { type Lookup, lookupFrom, namedScripts, recordTrust } from './record.js';
import { splitByTrust } from './untrusted-settings.js';

interface Candidate {
  document: Document;
  runs: string[];
  grants: string[];
}

/**
 * Returns the files that trust now rests on, and what they may do, a line each. If one of our own is broken, none is
 * trusted. A broken file of Claude Code's is passed over, with a warning.
 */
export async function trustProject(options: {
  env: Environment;
  cwd: string;
  projectDir?: string;
}): Promise<{ files: string[]; grants: string[]; warnings: string[] }> {
  const { env, cwd } = options;
  const workspace = { env, cwd: resolve(cwd), projectDir: resolve(cwd, options.projectDir ?? '.') };
  const home = perdureHome(env);
  const files = await readProjectFiles(workspace.projectDir);
  const candidates = await configCandidate(workspace, home);
  for (const file of files) candidates.push(...(await settingsCandidate(file, env)));
  for (const folder of projectFolders(workspace.projectDir)) {
    candidates.push(
      ...(await hookCandidates(folder === workspace.projectDir ? workspace : lookupFrom(folder, env), home)),
    );
  }
  for (const { document, runs } of candidates) await recordTrust(home, document, runs);
  return {
    files: [...new Set(candidates.flatMap(({ document, runs }) => [document.path, ...runs]))],
    grants: candidates.flatMap(({ grants }) => grants),
    warnings: files.flatMap(({ fault }) => fault ?? []),
  };
}

async function configCandidate(workspace: Lookup, home: string): Promise<Candidate[]> {
  const folder = configFolder(workspace.cwd, home);
  const file = folder && (await readConfigFile(join(folder, CONFIG_NAME)));
  if (!file) return [];
  const { document, values } = file;
  const grants = grantsOf(values, workspace.env);
  const own = join(home, CONFIG_NAME);
  if (await ifExists(stat(own))) grants.push(`${document.path} takes the place of ${own}, with its rules and hooks`);
  const place = folder === workspace.cwd ? workspace : lookupFrom(folder, workspace.env);
  return [{ document, runs: await namedScripts(document.path, values, place), grants }];
}

async function settingsCandidate(
  { document, folder, values, variables }: ProjectFile,
  env: Environment,
): Promise<Candidate[]> {
  if (!document) return [];
  const runs = await namedScripts(document.path, values, lookupFrom(folder, env));
  return [{ document, runs, grants: grantsOf({ ...values, env: variables }, env) }];
}

function grantsOf(values: JsonObject, env: Environment): string[] {
  const { withheld } = splitByTrust(values, configSchema.parse({}));
  return withheld.map(([path, value]) => `${path.join('.')}: ${shown(value, path, env)}`);
}

async function hookCandidates(workspace: Lookup, home: string): Promise<Candidate[]> {
  const candidates: Candidate[] = [];
  for (const path of await projectManifests(workspace.projectDir, home)) {
    const document = await readDocument(path);
    if (!document) continue;
    // Throws at a mistake in the manifest.
    manifestLayer(document, workspace.env);
    const { description: _, ...hook } = valuesOf(document.text);
    const grants = [`hook ${basename(dirname(path))}: ${shown(hook, [], workspace.env)}`];
    candidates.push({ document, runs: await filesOfHook(document, workspace), grants });
  }
  return candidates;
}

function shown(value: unknown, path: KeyPath, env: Environment): string {
  return JSON.stringify(withoutCredentials(value, secretsIn(env), path));
}
