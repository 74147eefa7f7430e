/**
 * The configured hooks as one list of named hooks: discovering those that are folders, and switching them on and off.
 * Running them is the job of `src/hooks`.
 */
import { createHash } from 'node:crypto';
import { mkdir, readdir, realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { HOOK_EVENTS, type HookEvent } from '../contract/hooks.js';
import { messageOf } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { createFile, ifExists } from '../system/atomic-file.js';
import { addItem, type Document, readDocument, removeItem, setValue, valuesOf } from './file/document.js';
import { rewrite } from './file/index.js';
import { problemsIn, refuse } from './file/problems.js';
import { expandReferences } from './file/references.js';
import { CONFIG_NAME } from './home.js';
import type { Layer } from './layers.js';
import { ConfigError, type LoadedConfig } from './loaded.js';
import { CONFIG_VERSION, type Config, type HookHandler, hookHandler } from './schema.js';
import { withoutCredentials } from './secrets.js';
import { filesUnder, type Lookup, namedScripts } from './trust/record.js';

interface ListedHook {
  name: string;
  event: HookEvent;
  matcher: string;
  /** The command line or the URL. */
  handler: string;
  source: string;
  enabled: boolean;
}

export interface ConfiguredHook extends Omit<ListedHook, 'handler'> {
  handler: HookHandler;
  /** The folder of a discovered hook. */
  folder?: string;
}

/** For display: secrets are hidden. */
export function listHooks(loaded: LoadedConfig): ListedHook[] {
  return configuredHooks(loaded).map(({ folder: _, ...hook }) => ({
    ...hook,
    handler: withoutCredentials(targetOf(hook.handler), loaded.secrets),
  }));
}

export function configuredHooks({ config, sources }: LoadedConfig): ConfiguredHook[] {
  return HOOK_EVENTS.flatMap((event) =>
    (config.hooks[event] ?? []).flatMap(({ matcher, hooks }, index) => {
      const source = sources[`hooks.${event}.${index}`] ?? 'flag';
      const folder = basename(source) === MANIFEST_NAME ? dirname(source) : undefined;
      return hooks.map((handler) => {
        const name = handler.name ?? derivedName(event, matcher, handler);
        return { name, event, matcher: matcher || '*', handler, source, folder, enabled: isEnabled(config, name) };
      });
    }),
  );
}

export function isEnabled(config: Config, name: string): boolean {
  return !config.disableAllHooks && !config.disabledHooks.includes(name);
}

/** It depends on what the hook runs and when, and so survives a change of order or of timeout. */
export function derivedName(event: string, matcher: string | undefined, handler: HookHandler): string {
  const identity = JSON.stringify([matcher || '*', handler.if, targetOf(handler)]);
  return `${event}-${createHash('sha256').update(identity).digest('hex').slice(0, 6)}`;
}

function targetOf(handler: HookHandler): string {
  return handler.type === 'http' ? handler.url : [handler.command, ...(handler.args ?? [])].join(' ');
}

/** Hooks that are discovered: a folder each, with a manifest that is one handler plus its event and matcher. */
const MANIFEST_NAME = 'hook.json';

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

async function isSameFolder(one: string, other: string): Promise<boolean> {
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
export async function filesOfHook({ path, text }: Document, workspace: Lookup): Promise<string[]> {
  const files = [...(await filesUnder(dirname(path))), ...(await namedScripts(path, valuesOf(text), workspace))];
  return [...new Set(files)].filter((file) => file !== path);
}

/** Edits the config file that is in force, or else the home's, and returns its path. */
export async function setHookEnabled(loaded: LoadedConfig, name: string, enabled: boolean): Promise<string> {
  const names = [...new Set([...configuredHooks(loaded).map((hook) => hook.name), ...loaded.config.disabledHooks])];
  if (name !== 'all' && !names.includes(name)) {
    throw new ConfigError(`No hook is named "${name}". Expected one of: ${[...names, 'all'].join(', ')}.`);
  }
  if (name !== 'all' && enabled && loaded.config.disableAllHooks) {
    throw new ConfigError('All hooks are switched off. Run `perdure hooks enable all` first.');
  }
  // Only a file that is wholly in force gives `version`. In an untrusted one the switch would be ignored.
  const path = loaded.sources.version ?? join(loaded.home, CONFIG_NAME);
  try {
    if (!loaded.sources.version) {
      await mkdir(dirname(path), { recursive: true, mode: 0o700 });
      await createFile(path, `{\n  "version": ${CONFIG_VERSION}\n}\n`);
    }
    const document = await readDocument(path);
    if (!document) throw new Error('it does not exist.');
    const text = switched(document.text, name, enabled);
    if (text !== document.text) await rewrite(document, text, loaded.home);
    return path;
  } catch (error) {
    throw new ConfigError(`Cannot change ${path}: ${messageOf(error)}`);
  }
}

function switched(original: string, name: string, enabled: boolean): string {
  const { disabledHooks, disableAllHooks } = valuesOf(original);
  const disabled: unknown[] = Array.isArray(disabledHooks) ? disabledHooks : [];
  if (!enabled && name === 'all') return setValue(original, ['disableAllHooks'], true);
  if (!enabled) return disabled.includes(name) ? original : addItem(original, ['disabledHooks'], name);
  return disabled.reduceRight<string>(
    (text, item, index) => (name === 'all' || item === name ? removeItem(text, ['disabledHooks'], index) : text),
    disableAllHooks ? setValue(original, ['disableAllHooks'], false) : original,
  );
}
