/** Hooks that are discovered: a folder each, with a manifest that is one handler plus its event and matcher. */
import { readdir, realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { HOOK_EVENTS } from '../../contract/hooks.js';
import { messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { ifExists } from '../../system/atomic-file.js';
import { type Document, valuesOf } from '../file/document.js';
import { problemsIn, refuse } from '../file/problems.js';
import { expandReferences } from '../file/references.js';
import type { Layer } from '../layers.js';
import { ConfigError } from '../loaded.js';
import { hookHandler } from '../schema.js';
import { filesUnder, namedScripts, type Workspace } from '../trust/named-scripts.js';

export const MANIFEST_NAME = 'hook.json';

const placement = { event: z.enum(HOOK_EVENTS), matcher: z.string().optional(), description: z.string().optional() };
const [commandHandler, httpHandler] = hookHandler.options;
const manifest = z.discriminatedUnion('type', [commandHandler.extend(placement), httpHandler.extend(placement)]);

/** The manifests in the folders under `folder`, by name. */
export async function manifestsIn(folder: string): Promise<string[]> {
  const names = await ifExists(readdir(folder)).catch((error: unknown) => {
    throw new ConfigError(`Cannot read ${folder}: ${messageOf(error)}`);
  });
  const paths = (names ?? []).sort().map((name) => join(folder, name, MANIFEST_NAME));
  const real = await Promise.all(paths.map((path) => realpath(path).catch(() => undefined)));
  return paths.filter((_, index) => real[index] !== undefined);
}

/** None where the project's `.perdure` is the home itself, as it is in the user's own folder. */
export async function projectManifests(projectDir: string, home: string): Promise<string[]> {
  const own = join(projectDir, '.perdure');
  return (await isSameFolder(own, home)) ? [] : manifestsIn(join(own, 'hooks'));
}

export async function isSameFolder(one: string, other: string): Promise<boolean> {
  const [first, second] = await Promise.all([one, other].map((path) => realpath(path).catch(() => path)));
  return first === second;
}

export function manifestLayer(document: Document, env: Environment): Layer {
  const { values, references } = expandReferences(valuesOf(document.text), env, document.locate);
  const filled = { type: 'url' in values ? 'http' : 'command', name: basename(dirname(document.path)), ...values };
  refuse(problemsIn(manifest, filled), document.locate);
  const { event, matcher, description: _, ...handler } = manifest.parse(filled);
  return {
    source: document.path,
    values: { hooks: { [event]: [{ matcher, hooks: [handler] }] } },
    references: references.map((reference) => ({ ...reference, path: ['hooks', ...reference.path] })),
  };
}

/** The other files that trust in a manifest depends on. */
export async function filesOfHook({ path, text }: Document, workspace: Workspace): Promise<string[]> {
  const files = [...(await filesUnder(dirname(path))), ...(await namedScripts(path, valuesOf(text), workspace))];
  return [...new Set(files)].filter((file) => file !== path);
}
