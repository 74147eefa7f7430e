/** `perdure hooks enable` and `disable`. */
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { messageOf } from '../../policy/text.js';
import { createFile } from '../../system/atomic-file.js';
import { readDocument, valuesOf } from '../file/document.js';
import { rewrite } from '../file/index.js';
import { addItem, removeItem, setValue } from '../file/text-edits.js';
import { CONFIG_NAME } from '../home.js';
import { ConfigError, type LoadedConfig } from '../loaded.js';
import { CONFIG_VERSION } from '../schema.js';
import { configuredHooks } from './index.js';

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
