import { type KeyPath, leaves } from './key-path.js';
import type { LoadedConfig, ProjectSettings } from './loaded.js';
import { withoutCredentials } from './secrets/index.js';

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
