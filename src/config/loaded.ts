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
  /** The project's `perdure.json`, where a file that was named is read in its place. */
  replaced?: string;
  /** What Claude Code's files add beside `config`. A shared worker has none, since it serves no one project. */
  project?: ProjectSettings;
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

export interface ProjectSettings {
  /** Those that were read. */
  files: string[];
  /** They hold as the config's own do, but one that can match nothing is only named. */
  rules: { source: string; ask: string[]; deny: string[] }[];
  /** From trusted files, for commands, hooks and servers. */
  variables: Record<string, { value: string; source: string }>;
  unused: Unused[];
}

/** A setting that takes no effect. */
export interface Unused {
  file: string;
  /** `file:line`. */
  place: string;
  key: string;
  reason: string;
}

/** A mistake of the operator's. Its message names the place and what was expected. */
export class ConfigError extends Error {
  override name = 'ConfigError';
}
