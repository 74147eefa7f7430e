import type { Config } from './schema.js';

/** The operator's settings, from flags, the environment and the file together. */
export interface LoadedConfig {
  /** Paths in it are absolute, `worker.roots` is not empty, and discovered hooks are among `hooks`. */
  config: Config;
  /** `PERDURE_HOME`, absolute. */
  home: string;
  /** The folder in which the project's config and hooks were looked for. */
  projectDir: string;
  /** The config file that was read, if any. */
  file?: string;
  /** The tool modules, and the project's scripts that hooks and servers run. */
  scripts: string[];
  /** Where each value that is not a default came from, by dotted key: `maxOutputTokens` → `PERDURE_MAX_OUTPUT_TOKENS`. */
  sources: Record<string, string>;
  /** For the user: keys that mean nothing here, settings that wait for `perdure trust`, a migration made. */
  warnings: string[];
  /** Values that must never reach history, the store, logs or a tool. */
  secrets: string[];
  /** Whether discovery and post-turn work are off. */
  bare: boolean;
}

/** A mistake of the operator's. Its message names the place and what was expected. */
export class ConfigError extends Error {
  override name = 'ConfigError';
}
