/** Commands for the config and its hooks. */

import { writeStarterConfig } from '../../config/file/index.js';
import { listHooks, setHookEnabled } from '../../config/hooks.js';
import { effectiveValues, loadConfig } from '../../config/index.js';
import type { LoadedConfig } from '../../config/loaded.js';
import { trustProject } from '../../config/trust/index.js';
import type { ConfigFlags } from '../flags.js';
import { drawSettings } from '../terminal/draw/settings.js';
import { print, printJson, printTable, say, warn } from '../terminal/print.js';
import { columnsOf } from '../terminal/width.js';

export async function init(): Promise<void> {
  say(`Wrote ${await writeStarterConfig(process.cwd())}.`);
}

export async function config(flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const values = effectiveValues(await load(flags));
  if (flags.json) return printJson(values);
  const { stdout } = process;
  if (stdout.isTTY) return void stdout.write(`${drawSettings(values, columnsOf(stdout), stdout).join('\n')}\n`);
  printTable(
    ['KEY', 'VALUE', 'SOURCE'],
    values.map(({ key, value, source }) => [key, JSON.stringify(value), source]),
  );
}

export async function trust({ workspace }: { workspace?: string }): Promise<void> {
  const { files, grants, warnings } = await trustProject({
    env: process.env,
    cwd: process.cwd(),
    projectDir: workspace,
  });
  for (const warning of warnings) warn(warning);
  if (files.length === 0) return say('This project has no settings, servers or hooks, so there is nothing to trust.');
  print(['Trusted, until any of them changes:', ...files].join('\n  '));
  if (grants.length > 0) print(['Now in force:', ...grants].join('\n  '));
}

export async function hooks(flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const listed = listHooks(await load(flags));
  if (flags.json) return printJson(listed);
  if (listed.length === 0) return say('There are no hooks in force.');
  printTable(
    ['NAME', 'STATE', 'EVENT', 'MATCHER', 'HANDLER', 'SOURCE'],
    listed.map(({ name, enabled, event, matcher, handler, source }) => [
      name,
      enabled ? 'enabled' : 'disabled',
      event,
      matcher,
      handler,
      source,
    ]),
  );
}

export function enable(name: string, flags: ConfigFlags): Promise<void> {
  return switchHook(name, true, flags);
}

export function disable(name: string, flags: ConfigFlags): Promise<void> {
  return switchHook(name, false, flags);
}

async function switchHook(name: string, enabled: boolean, flags: ConfigFlags): Promise<void> {
  const path = await setHookEnabled(await load(flags), name, enabled);
  say(`${enabled ? 'Enabled' : 'Disabled'} ${name}, in ${path}. Running workers take this up when they restart.`);
}

async function load({ config: file }: ConfigFlags): Promise<LoadedConfig> {
  const loaded = await loadConfig({ env: process.env, cwd: process.cwd(), projectDir: '.', file });
  for (const warning of loaded.warnings) warn(warning);
  return loaded;
}
