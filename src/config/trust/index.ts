/**
 * Trust: a cloned repository must not run code by being opened. Begin with `untrusted-settings.ts`, which lists what
 * applies without it. This file is `perdure trust`, which lets the rest take effect until one of its files changes.
 */
import { stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import { type Environment, secretsIn } from '../../host/secrets.js';
import { type Document, readDocument, valuesOf } from '../file/document.js';
import { readConfigFile } from '../file/index.js';
import { CONFIG_NAME, perdureHome } from '../home.js';
import { filesOfHook, isSameFolder, manifestLayer, projectManifests } from '../hooks/folders.js';
import type { KeyPath } from '../key-path.js';
import { configSchema } from '../schema.js';
import { withoutCredentials } from '../secrets/index.js';
import { namedScripts, type Workspace } from './named-scripts.js';
import { recordTrust } from './record.js';
import { splitByTrust } from './untrusted-settings.js';

interface Candidate {
  document: Document;
  runs: string[];
  grants: string[];
}

/** Returns the files that trust now rests on, and what they may do, a line each. If one is broken, none is trusted. */
export async function trustProject(options: {
  env: Environment;
  cwd: string;
  projectDir?: string;
}): Promise<{ files: string[]; grants: string[] }> {
  const { env, cwd } = options;
  const workspace = { env, cwd: resolve(cwd), projectDir: resolve(cwd, options.projectDir ?? '.') };
  const home = perdureHome(env);
  const candidates = [...(await configCandidate(workspace, home)), ...(await hookCandidates(workspace, home))];
  for (const { document, runs } of candidates) await recordTrust(home, document, runs);
  return {
    files: [...new Set(candidates.flatMap(({ document, runs }) => [document.path, ...runs]))],
    grants: candidates.flatMap(({ grants }) => grants),
  };
}

async function configCandidate(workspace: Workspace, home: string): Promise<Candidate[]> {
  const file = (await isSameFolder(workspace.cwd, home))
    ? undefined
    : await readConfigFile(join(workspace.cwd, CONFIG_NAME));
  if (!file) return [];
  const { document, values } = file;
  const { withheld } = splitByTrust(values, configSchema.parse({}));
  const grants = withheld.map(([path, value]) => `${path.join('.')}: ${shown(value, path, workspace.env)}`);
  const own = join(home, CONFIG_NAME);
  if (await ifExists(stat(own))) grants.push(`${document.path} takes the place of ${own}, with its rules and hooks`);
  return [{ document, runs: await namedScripts(document.path, values, workspace), grants }];
}

async function hookCandidates(workspace: Workspace, home: string): Promise<Candidate[]> {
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
