/**
 * The configured hooks as one list, each with a name. `folders.ts` discovers those that are folders, and `switch.ts`
 * turns them on and off. Running them is the job of `src/hooks`.
 */
import { createHash } from 'node:crypto';
import { basename, dirname } from 'node:path';
import { HOOK_EVENTS, type HookEvent } from '../../contract/hooks.js';
import type { LoadedConfig } from '../loaded.js';
import type { Config, HookHandler } from '../schema.js';
import { withoutCredentials } from '../secrets/index.js';
import { MANIFEST_NAME } from './folders.js';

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
