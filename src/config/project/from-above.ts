/**
 * Settings of a file that lies above the workspace. Rules, hooks and servers count their paths from the workspace, so
 * these are rewritten to mean what they would in the file's own folder.
 */

import { posix } from 'node:path';
import { EDIT_TOOLS, isAmong, literally, MOST_GLOBSTARS, parseRule, READ_TOOLS } from '../../permissions/rules.js';
import { destinationOf } from '../../system/paths.js';
import { derivedName } from '../hooks.js';
import type { Layer } from '../layers.js';
import type { ConfigInput, HookHandler, McpServerConfig } from '../schema.js';

/** Where a specifier starts so, it is no path that counts from the workspace. */
const NOT_RELATIVE = /^(\/\/|~\/|\$\{?HOME\b|[\w-]+:)/;
const PROJECT_DIR = /\$\{(CLAUDE|PERDURE)_PROJECT_DIR\}/g;

export function layerFromAbove(layer: Layer, folder: string): Layer {
  // A layer is valid by itself.
  const values = structuredClone(layer.values);
  const { permissions = {}, hooks = {}, mcpServers = {} } = values as ConfigInput;
  for (const list of ['allow', 'ask', 'deny'] as const) {
    if (permissions[list]) permissions[list] = rulesFromAbove(permissions[list], list, folder);
  }
  for (const [event, groups] of Object.entries(hooks)) {
    for (const group of groups) {
      // A hook has one name in all folders, so that it stays switched off in all.
      const named = group.hooks.map((hook) => ({ name: derivedName(event, group.matcher, hook), ...hook }));
      group.hooks = named.map((hook) => hookIn(folder, hook));
    }
  }
  for (const [name, server] of Object.entries(mcpServers)) mcpServers[name] = serverIn(folder, server);
  return { ...layer, values };
}

export function rulesFromAbove(rules: string[], list: 'allow' | 'ask' | 'deny', folder: string): string[] {
  const base = literally(destinationOf(folder), 'path');
  return rules.flatMap((rule) => {
    const { tool, specifier: written } = parseRule(rule);
    const specifier = written?.replace(/^(["'])(.*)\1$/s, '$2');
    if (!specifier || NOT_RELATIVE.test(specifier) || !isAmong(tool, [...READ_TOOLS, ...EDIT_TOOLS])) return [rule];
    const isAnchored = /^\.{0,2}\//.test(specifier) || (list === 'allow' && /\/./.test(specifier));
    const anyDepth = !isAnchored && !specifier.startsWith('**') && specifier.split('**').length <= MOST_GLOBSTARS;
    const fromRoot = `${tool}(/${posix.join(base, anyDepth ? '**' : '', specifier)})`;
    if (list === 'allow') return [fromRoot];
    // An objection keeps its other readings: `/x` from the machine's root, and the rest from the workspace.
    return [specifier.startsWith('/') ? `${tool}(/${specifier})` : rule, fromRoot];
  });
}

function hookIn(folder: string, hook: HookHandler): HookHandler {
  const conditional = hook.if ? { ...hook, if: rulesFromAbove([hook.if], 'deny', folder).at(-1) } : hook;
  if (conditional.type === 'http') return conditional;
  const { command, args } = conditional;
  return { ...conditional, ...(args ? programIn(folder, [command, ...args]) : { command: lineIn(folder, command) }) };
}

function serverIn(folder: string, server: McpServerConfig): McpServerConfig {
  if (server.type !== 'http') return { ...server, ...programIn(folder, [server.command, ...(server.args ?? [])]) };
  return server.headersHelper ? { ...server, headersHelper: lineIn(folder, server.headersHelper) } : server;
}

function programIn(folder: string, words: string[]): { command: string; args: string[] } {
  const filled = words.map((word) => word.replace(PROJECT_DIR, () => folder));
  return { command: '/bin/sh', args: ['-c', lineIn(folder, 'exec "$0" "$@"'), ...filled] };
}

function lineIn(folder: string, line: string): string {
  const quoted = `'${folder.replaceAll("'", "'\\''")}'`;
  return `cd ${quoted} || exit; export CLAUDE_PROJECT_DIR="$PWD" PERDURE_PROJECT_DIR="$PWD"; ${line}`;
}
