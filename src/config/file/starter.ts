import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { createFile } from '../../system/atomic-file.js';
import { CONFIG_NAME } from '../home.js';
import { ConfigError } from '../loaded.js';
import { CONFIG_VERSION } from '../schema.js';

/** It sets nothing that needs `perdure trust`, and nothing that would hide a choice made in the home's file. */
const STARTER = `{
  "$schema": "./node_modules/perdure/perdure.schema.json",
  "version": ${CONFIG_VERSION},

  // "model": "claude-sonnet-5-5",
  // "budget": { "session": { "costUsd": 20 } },

  "permissions": {
    // Allow rules and hooks take effect after \`perdure trust\`.
    // "allow": ["Bash(npm test *)"],
    "ask": ["Bash(git push *)"],
    "deny": ["Read(.env)"]
  }
}
`;

/** Returns the new file's path. Throws a ConfigError if there is one already. */
export async function writeStarterConfig(dir: string): Promise<string> {
  const path = resolve(dir, CONFIG_NAME);
  await mkdir(dir, { recursive: true });
  if (await createFile(path, STARTER, { mode: 0o644 })) return path;
  throw new ConfigError(`${path} exists already, and was left as it is.`);
}
