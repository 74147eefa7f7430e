import { type KeyPath, leaves } from './key-path.js';
import type { LoadedConfig } from './loaded.js';
import { withoutCredentials } from './secrets/index.js';

interface EffectiveValue {
  /** Dotted, as in `permissions.defaultMode`. */
  key: string;
  value: unknown;
  /** A file's path, a variable's name, `flag` or `default`. */
  source: string;
}

/** Every setting that has a value, with its secrets hidden. */
export function effectiveValues({ config, sources, secrets }: LoadedConfig): EffectiveValue[] {
  const { $schema: _, hooks, mcpServers, ...plain } = withoutCredentials(config, secrets);
  const servers = Object.entries(mcpServers).map(([name, server]): [KeyPath, unknown] => [
    ['mcpServers', name],
    server,
  ]);
  const groups = Object.entries(hooks).flatMap(([event, list]) =>
    list.map((group, index): [KeyPath, unknown] => [['hooks', event, index], group]),
  );
  return [...leaves(plain), ...servers, ...groups].map(([path, value]) => {
    const key = path.join('.');
    return { key, value, source: sources[key] ?? 'default' };
  });
}
