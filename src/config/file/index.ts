/**
 * One config file: read, brought up to the present version, checked, and saved again where that is ours to do.
 * Begin with `readConfigFile`. `document.ts` is the reader of every JSON file that people write.
 */
import { access, constants, lstat, mkdir, readFile, realpath } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import type { JsonObject } from '../../contract/blocks.js';
import { grouped, messageOf } from '../../policy/text.js';
import { createFile, replaceFile } from '../../system/atomic-file.js';
import { encodeText, encodingWarnings } from '../../text/encoding.js';
import { CONFIG_NAME } from '../home.js';
import { valueAt } from '../key-path.js';
import { ConfigError } from '../loaded.js';
import { CONFIG_VERSION, configSchema } from '../schema.js';
import { extendTrust } from '../trust/record.js';
import { commentOut, type Document, readDocument, setValue, valuesOf } from './document.js';
import { MIGRATIONS } from './migrations.js';
import { foreignSettings, type Problem, problemsIn, refuse } from './problems.js';
import { holdsReference } from './references.js';

/** Each ignored setting costs a warning, and an edit that parses the whole text again. */
const MOST_IGNORED = 200;

export interface ConfigFile {
  document: Document;
  /** In the present version, with references as written. */
  values: JsonObject;
  warnings: string[];
  /** The text to save, where the file is of an older version. */
  migrated?: string;
}

/** Writes nothing and reads no variable, so it is safe on a file that is not trusted. */
export async function readConfigFile(path: string): Promise<ConfigFile | undefined> {
  const document = await readDocument(path);
  if (!document) return undefined;
  const { text, ignored } = migrate(document);
  const values = valuesOf(text);
  const settled = ({ path, unknownKey }: Problem): boolean => {
    const value = valueAt(values, path);
    return unknownKey !== undefined || typeof value !== 'string' || !holdsReference(value);
  };
  refuse(problemsIn(configSchema, values).filter(settled), document.locate);
  const warnings = ignored.map(
    ({ path, message }) => `${document.locate(path)}: ${path.join('.')} is ignored: ${message}`,
  );
  warnings.push(...encodingWarnings(path, document.encoding));
  // A likely misspelling stays in the file, and is reported until it is mended.
  const saves = text !== document.text && !ignored.some((problem) => problem.unknownKey?.near);
  return { document, values, warnings, migrated: saves ? text : undefined };
}

/** Backs up and rewrites an older `perdure.json`. Returns what to tell the user. */
export async function saveMigration({ document, migrated }: ConfigFile, home: string): Promise<string[]> {
  if (migrated === undefined) return [];
  try {
    const target = await realpath(document.path);
    if (basename(document.path) !== CONFIG_NAME || basename(target) !== CONFIG_NAME) return [];
    await requireWritable(document);
    const backup = await backUp(document);
    await rewrite(document, migrated, home);
    return [`Migrated ${document.path} to version ${CONFIG_VERSION}. The old file is ${backup}.`];
  } catch (error) {
    return [`${document.path} was migrated in memory only: ${messageOf(error)}`];
  }
}

/** Saves atomically, through a symbolic link, in the file's own encoding and mode. A trusted file stays trusted. */
export async function rewrite(document: Document, text: string, home: string): Promise<void> {
  await requireWritable(document);
  const bytes = encodeText(text, document.encoding);
  await extendTrust(home, document, bytes);
  await replaceFile(await realpath(document.path), bytes, { mode: document.mode });
}

function migrate(document: Document): { text: string; ignored: Problem[] } {
  const from = versionOf(document);
  const ignored: Problem[] = [];
  let { text } = document;
  if (from === CONFIG_VERSION) return { text, ignored };
  for (const step of MIGRATIONS.slice(from)) {
    text = step(text, {
      ignored: (problem) => ignored.push(problem),
      refuse: (problem) => refuse([problem], document.locate),
    });
  }
  text = setValue(text, ['version'], CONFIG_VERSION);
  const foreign = from === 0 ? foreignSettings(valuesOf(text)) : [];
  const count = ignored.length + foreign.length;
  if (count > MOST_IGNORED) {
    throw new ConfigError(
      `${document.path}: ${grouped(count)} settings mean nothing to Perdure, and at most ${MOST_IGNORED} are passed over. Is this the right file?`,
    );
  }
  // Keys go first, then items from the last to the first: each path is still right when its turn comes.
  const isItem = ({ path }: Problem): boolean => typeof path.at(-1) === 'number';
  for (const { path } of [...foreign.filter((problem) => !isItem(problem)), ...foreign.filter(isItem).reverse()]) {
    text = commentOut(text, path);
  }
  return { text, ignored: [...ignored, ...foreign] };
}

function versionOf({ text, path, locate }: Document): number {
  const { version = 0 } = valuesOf(text);
  if (typeof version !== 'number' || !Number.isInteger(version) || version < 0) {
    throw new ConfigError(`${locate(['version'])}: version: expected the number ${CONFIG_VERSION}`);
  }
  if (version > CONFIG_VERSION) {
    throw new ConfigError(
      `${locate(['version'])}: this file has version ${version}, and this Perdure reads up to ${CONFIG_VERSION}. ` +
        `Upgrade Perdure, or restore the backup that the migration made (${path}.YYYYMMDD.bak).`,
    );
  }
  return version;
}

/** The mode is checked too, since root may write anything. */
async function requireWritable({ path, mode }: Document): Promise<void> {
  if (!(mode & 0o200)) throw new Error('the file is read-only.');
  await access(path, constants.W_OK);
}

async function backUp({ path, bytes, mode }: Document): Promise<string> {
  const day = new Date().toISOString().slice(0, 10).replaceAll('-', '');
  for (let copy = 1; ; copy++) {
    const backup = `${path}.${day}${copy > 1 ? `-${copy}` : ''}.bak`;
    if (await createFile(backup, bytes, { mode })) return backup;
    // Another process that loads the file at this moment may have made the very same backup.
    if ((await lstat(backup)).size === bytes.length && bytes.equals(await readFile(backup))) return backup;
  }
}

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
