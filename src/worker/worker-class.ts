import { createRequire } from 'node:module';
import { NativeConnection, Worker } from '@temporalio/worker';
import { ConfigError } from '../config/loaded.js';

/**
 * A connection is a handle into the native code of the copy of `@temporalio/worker` that made it, so only that copy's
 * workers can use it. The package is CommonJS, so a project's own copy is among the loaded modules.
 */
export function workerClassOf(connection: object | undefined): typeof Worker {
  if (!connection || connection instanceof NativeConnection) return Worker;
  for (const [path, module] of Object.entries(createRequire(import.meta.url).cache)) {
    if (!/worker[\\/]lib[\\/]index\.js$/.test(path)) continue;
    const copy: Partial<typeof import('@temporalio/worker')> = module?.exports ?? {};
    if (copy.Worker && copy.NativeConnection && connection instanceof copy.NativeConnection) return copy.Worker;
  }
  throw new ConfigError('connection: expected a NativeConnection from an installed copy of @temporalio/worker.');
}
