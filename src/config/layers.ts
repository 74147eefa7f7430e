/** Each origin of settings is a layer. Later layers beat earlier ones. */

import { basename, dirname } from 'node:path';
import { isObject, type JsonObject } from '../contract/blocks.js';
import type { Environment } from '../secrets/index.js';
import type { Document } from './file/document.js';
import { problemsIn, refuse } from './file/problems.js';
import { expandReferences, type Reference } from './file/references.js';
import { absolutePath } from './home.js';
import { mapStrings, nested } from './key-path.js';
import { type Config, type ConfigInput, configSchema } from './schema.js';

export interface Layer {
  /** A file's path, a variable's name, or `flag`. */
  source: string;
  /** Valid by itself, with absolute paths. */
  values: JsonObject;
  references?: Reference[];
}

/** For each key, the first variable that is set wins. */
const VARIABLES: Record<string, string[]> = {
  'endpoint.apiKey': ['ANTHROPIC_API_KEY'],
  'endpoint.authToken': ['ANTHROPIC_AUTH_TOKEN'],
  'endpoint.baseUrl': ['ANTHROPIC_BASE_URL'],
  model: ['PERDURE_MODEL'],
  maxOutputTokens: ['PERDURE_MAX_OUTPUT_TOKENS', 'CLAUDE_CODE_MAX_OUTPUT_TOKENS'],
  'bash.maxOutputLength': ['BASH_MAX_OUTPUT_LENGTH'],
  storeUrl: ['PERDURE_STORE_URL'],
  logLevel: ['PERDURE_LOG_LEVEL'],
  'worker.hostName': ['PERDURE_HOST_NAME'],
  'worker.httpAddress': ['PERDURE_HTTP_ADDRESS'],
  'web.braveApiKey': ['BRAVE_API_KEY'],
};
const COUNTS = ['maxOutputTokens', 'bash.maxOutputLength'];

const PATH_KEY =
  /^(toolModules|worker\.roots|permissions\.additionalDirectories)\.\d+$|^channels\.(custom\.)?[^.]+\.(module|workspace)$/;
const RULE_LIST = /^permissions\.(allow|ask|deny)$/;

/** `unused` names the top-level sections that this process does not read. */
export function fileLayer(document: Document, written: JsonObject, env: Environment, unused: string[] = []): Layer {
  const { values, references } = expandReferences(written, env, document.locate, unused);
  refuse(problemsIn(configSchema, values), document.locate);
  const folder = dirname(document.path);
  // Claude Code's settings lie one folder below the project that their paths speak of.
  const base = basename(folder) === '.claude' ? dirname(folder) : folder;
  return { source: document.path, values: withAbsolutePaths(values, base, env), references };
}

export function environmentLayers(env: Environment): Layer[] {
  return Object.entries(VARIABLES).flatMap(([key, names]) => {
    const name = names.find((candidate) => env[candidate]?.trim());
    const text = name && env[name]?.trim();
    if (!name || !text) return [];
    const path = key.split('.');
    if (COUNTS.includes(key) && !/^0*[1-9]\d*$/.test(text)) {
      refuse([{ path, message: `expected a positive whole number, found ${JSON.stringify(text)}` }], () => name);
    }
    const values = nested(path, COUNTS.includes(key) ? Number(text) : text);
    refuse(problemsIn(configSchema, values), () => name);
    return [{ source: name, values }];
  });
}

export function flagLayer(flags: ConfigInput, cwd: string, env: Environment): Layer {
  // The round trip drops what is undefined, at any depth.
  const values: JsonObject = JSON.parse(JSON.stringify(flags));
  refuse(problemsIn(configSchema, values), () => 'Invalid option');
  return { source: 'flag', values: withAbsolutePaths(values, cwd, env) };
}

/** Objects merge by key. Permission rules and hooks add up; any other list, and an MCP server, is replaced whole. */
export function mergeLayers(layers: Layer[]): { config: Config; sources: Record<string, string> } {
  const merged: JsonObject = {};
  const sources: Record<string, string> = {};
  const merge = (target: JsonObject, values: JsonObject, prefix: string, source: string): void => {
    for (const [name, value] of Object.entries(values)) {
      const key = prefix + name;
      const earlier = Object.hasOwn(target, name) ? target[name] : undefined;
      if (isObject(value) && prefix !== 'mcpServers.') {
        const section = isObject(earlier) ? earlier : {};
        target[name] = section;
        merge(section, value, `${key}.`, source);
      } else if (Array.isArray(value) && prefix === 'hooks.') {
        const groups: unknown[] = Array.isArray(earlier) ? earlier : [];
        for (const group of value) sources[`${key}.${groups.push(group) - 1}`] = source;
        target[name] = groups;
      } else if (Array.isArray(value) && Array.isArray(earlier) && RULE_LIST.test(key)) {
        target[name] = [...new Set([...earlier, ...value])];
        if (value.length > 0) sources[key] += `, ${source}`;
      } else {
        target[name] = value;
        sources[key] = source;
      }
    }
  };
  for (const { values, source } of layers) merge(merged, values, '', source);
  return { config: configSchema.parse(merged), sources };
}

export function withAbsolutePaths(values: JsonObject, base: string, env: Environment): JsonObject {
  return mapStrings(values, (text, path) => (PATH_KEY.test(path.join('.')) ? absolutePath(text, base, env) : text));
}
