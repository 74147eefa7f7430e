/**
 * Reads a settings file that was written for another program, or by someone who is not the operator. Nothing in it is
 * fatal and it is never rewritten: what we can use is kept, and each other part is named.
 */

import { readFile, stat } from 'node:fs/promises';
import { visit } from 'jsonc-parser';
import { isObject, type JsonObject } from '../../contract/blocks.js';
import { HOOK_EVENTS } from '../../contract/hooks.js';
import { resolveModel, splitModelId } from '../../contract/model-names.js';
import { permissionRule } from '../../contract/permissions.js';
import { MOST_GLOBSTARS } from '../../permissions/rules.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';
import { nearestName } from '../../text/spelling.js';
import { type Document, MAX_FILE_BYTES, readDocument, valuesOf } from '../file/document.js';
import { foreignSettings, type Problem, problemsIn } from '../file/problems.js';
import { holdsReference } from '../file/references.js';
import { type KeyPath, nested, valueAt } from '../key-path.js';
import type { Unused } from '../loaded.js';
import { configSchema } from '../schema.js';

/** In a folder of the project. Later ones beat earlier ones. */
export const CLAUDE_CODE_FILES = ['.claude/settings.json', '.claude/settings.local.json', '.mcp.json'];

export interface SettingsFile extends Omit<Sifted, 'unused'> {
  path: string;
  /** Undefined where the file is broken. */
  document?: Document;
  /** What is wrong with a broken file and what is kept of it, or that its text may have been misread. */
  fault?: string;
  unused: Unused[];
}

export async function readSettingsFile(path: string): Promise<SettingsFile | undefined> {
  let document: Document | undefined;
  try {
    document = await readDocument(path);
  } catch (error) {
    return salvage(path, messageOf(error));
  }
  if (!document) return undefined;
  const { locate } = document;
  const written = valuesOf(document.text);
  const { unused, ...kept } = sift(path.endsWith('.mcp.json') ? withServersKey(written) : written);
  const named = unused.map(({ path: at, message }) => ({
    file: path,
    place: locate(at),
    key: keyOf(at),
    reason: message,
  }));
  const [fault] = encodingWarnings(path, document.encoding);
  return { path, document, ...kept, fault, unused: named };
}

/** Names a file's settings shortly enough for one line. */
export function keysInBrief(settings: [KeyPath, unknown][], variables: Record<string, string>): string[] {
  const keys = settings.map(([path]) => path.slice(0, path[0] === 'hooks' ? 1 : 2).join('.'));
  return [...new Set(keys), ...(Object.keys(variables).length > 0 ? ['env'] : [])];
}

/** Some `.mcp.json` files list their servers at the top. */
function withServersKey(written: JsonObject): JsonObject {
  return 'mcpServers' in written ? written : { mcpServers: written.servers ?? written };
}

/** Keeps the deny and ask rules that can be made out in a file with a syntax error, since its author relies on them. */
async function salvage(path: string, problem: string): Promise<SettingsFile> {
  const permissions = { deny: [] as string[], ask: [] as string[] };
  try {
    const stats = await stat(path);
    const text = stats.isFile() && stats.size <= MAX_FILE_BYTES ? decodeText(await readFile(path))?.text : undefined;
    let list: string[] | undefined;
    visit((text ?? '').replace(/[“”]/g, '"'), {
      onObjectProperty: (key) => {
        list = key === 'deny' || key === 'ask' ? permissions[key] : undefined;
      },
      onLiteralValue: (value) => void list?.push(String(value)),
    });
  } catch {
    // The fault says how many rules were found, even if that is none.
  }
  const { unused: _, ...kept } = sift({ permissions });
  const count = kept.rules.deny.length + kept.rules.ask.length;
  const meanwhile = path.endsWith('.mcp.json')
    ? 'none of its servers starts'
    : `only the deny and ask rules that can be made out apply (${count} found)`;
  return { path, ...kept, fault: `${problem} Until it is mended, ${meanwhile}.`, unused: [] };
}

/** `hooks.Stop[0].hooks[1]`. */
function keyOf(path: KeyPath): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index > 0 ? `.${key}` : key)).join('');
}

interface Sifted {
  /** They are kept apart from `values`, since one that names a tool that we lack must not stop a worker. */
  rules: Record<'ask' | 'deny', string[]>;
  /** Valid as a config, once the references in its servers are expanded. */
  values: JsonObject;
  variables: Record<string, string>;
  /** Servers of `.mcp.json` that are switched off. */
  disabledServers: string[];
  unused: Problem[];
}

/** From Claude Code's key to ours. */
const PLAIN_SETTINGS = new Map([
  ['effortLevel', 'effort'],
  ['disableAllHooks', 'disableAllHooks'],
  ['permissions.defaultMode', 'permissions.defaultMode'],
  ['permissions.additionalDirectories', 'permissions.additionalDirectories'],
]);
const OUTPUT_LIMITS = new Map([
  ['bashOutputMaxChars', 'bash.maxOutputLength'],
  ['env.BASH_MAX_OUTPUT_LENGTH', 'bash.maxOutputLength'],
  ['env.CLAUDE_CODE_MAX_OUTPUT_TOKENS', 'maxOutputTokens'],
]);
const SECTIONS = ['permissions', 'env', 'hooks', 'mcpServers'];
const LIKELY_KEYS = [...SECTIONS, 'model', 'allow', 'ask', 'deny', 'defaultMode'];
/** These would steer Perdure itself, and not the project's commands. */
const OWN_VARIABLE = /^(ANTHROPIC_|CLAUDE_|PERDURE_|TEMPORAL_|HOME$)/;
/** Judging a hook or a server that has a mistake is slow, and no real file has this many. */
const MOST_UNUSED = 200;

/** Sorts Claude Code's settings, a rule, a hook and a server at a time, into ours and those that take no effect. */
function sift(written: JsonObject): Sifted {
  const sifted: Sifted = { rules: { ask: [], deny: [] }, values: {}, variables: {}, disabledServers: [], unused: [] };
  for (const [key, value] of Object.entries(written)) {
    if (!SECTIONS.includes(key)) take([key], value, sifted);
    else if (!isObject(value)) sifted.unused.push({ path: [key], message: 'expected an object' });
    else for (const [name, item] of Object.entries(value)) take([key, name], item, sifted);
  }
  return sifted;
}

function take(path: KeyPath, value: unknown, sifted: Sifted): void {
  const key = path.join('.');
  const [section, name = ''] = path.map(String);
  const [plain, limit] = [PLAIN_SETTINGS.get(key), OUTPUT_LIMITS.get(key)];
  if (key === '$schema' || key === 'version') return;
  if (plain) takeSetting(path, plain, value, sifted);
  else if (limit) takeSetting(path, limit, Number(value), sifted);
  else if (key === 'model') takeModel(String(value), sifted);
  else if (key === 'disabledMcpjsonServers') sifted.disabledServers.push(...[value].flat().map(String));
  else if (section === 'permissions' && (name === 'allow' || name === 'ask' || name === 'deny'))
    takeRules(name, value, sifted);
  else if (section === 'env') takeVariable(name, value, sifted);
  else if (section === 'hooks') takeHooks(name, value, sifted);
  else if (section === 'mcpServers') takeServer(name, value, sifted);
  else sifted.unused.push({ path, message: whyUnknown(String(path.at(-1))) });
}

function whyUnknown(key: string): string {
  if (/^enable.*Mcp.*Servers$/.test(key)) return '`perdure trust` decides whether servers start';
  const near = nearestName(key, LIKELY_KEYS);
  if (near === key) return 'it is in the wrong place';
  return near ? `did you mean "${near}"?` : 'Perdure has no such setting';
}

function takeSetting(from: KeyPath, to: string, value: unknown, { values, unused }: Sifted): void {
  const [problem] = problemsIn(configSchema, nested(to.split('.'), value));
  if (problem) unused.push({ path: from, message: problem.message });
  else put(values, to.split('.'), value);
}

/** A name such as `opusplan` means something only to Claude Code, and would fail every request. */
function takeModel(written: string, sifted: Sifted): void {
  const name = written.trim().replace(/\[1m\]$/i, '');
  if (splitModelId(resolveModel(name))) takeSetting(['model'], 'model', name, sifted);
  else sifted.unused.push({ path: ['model'], message: `${oneLine(written, 100)} is not a model that Perdure knows` });
}

function takeRules(list: 'allow' | 'ask' | 'deny', written: unknown, { rules, values, unused }: Sifted): void {
  for (const [index, item] of [written].flat().entries()) {
    const { data: rule, error } = permissionRule.safeParse(typeof item === 'string' ? tidied(item) : item);
    if (rule === undefined || (!/^bash\(/i.test(rule) && rule.split('**').length > MOST_GLOBSTARS + 1)) {
      const message = error?.issues[0]?.message ?? `a path may hold ** ${MOST_GLOBSTARS} times at most`;
      unused.push({ path: ['permissions', list, index], message });
    } else if (list === 'allow') append(values, ['permissions', 'allow'], rule);
    else rules[list].push(rule);
  }
}

/** A no-break space, as pasted from a web page, would keep a command's rule from ever matching. A path may hold one. */
function tidied(rule: string): string {
  return /^\s*bash\(/i.test(rule) ? rule.replace(/\p{Zs}/gu, ' ').trim() : rule.trim();
}

function takeVariable(name: string, value: unknown, { variables, unused }: Sifted): void {
  const path = ['env', name];
  if (OWN_VARIABLE.test(name)) unused.push({ path, message: 'Perdure reads this only from its own environment' });
  else if (!/^[A-Za-z_]\w*$/.test(name) || typeof value === 'object')
    unused.push({ path, message: 'expected a name and a text' });
  else variables[name] = String(value);
}

function takeHooks(event: string, groups: unknown, sifted: Sifted): void {
  if (!HOOK_EVENTS.some((known) => known === event)) {
    sifted.unused.push({ path: ['hooks', event], message: 'Perdure has no such event' });
    return;
  }
  for (const [index, group] of [groups].flat().entries()) {
    const path = ['hooks', event, index];
    if (!isObject(group) || !Array.isArray(group.hooks)) {
      sifted.unused.push({ path, message: 'expected a matcher and a list of hooks' });
      continue;
    }
    const matcher = group.matcher === undefined ? {} : { matcher: group.matcher };
    const alone = (handler: unknown): JsonObject => ({ hooks: { [event]: [{ ...matcher, hooks: [handler] }] } });
    const hooks = group.hooks.flatMap((handler, at) => usable(handler, [...path, 'hooks', at], alone, sifted) ?? []);
    if (hooks.length > 0) append(sifted.values, ['hooks', event], { ...matcher, hooks });
  }
}

function takeServer(name: string, written: unknown, sifted: Sifted): void {
  const path = ['mcpServers', name];
  const isHttp =
    isObject(written) && 'url' in written && [undefined, 'streamable-http'].some((type) => type === written.type);
  const server = usable(isHttp ? { ...written, type: 'http' } : written, path, (one) => nested(path, one), sifted);
  if (server) put(sifted.values, path, server);
}

/** A hook or server without the fields that we lack, if that leaves a valid one. `alone` makes a config of it. */
function usable(
  item: unknown,
  path: KeyPath,
  alone: (item: unknown) => JsonObject,
  { unused }: Sifted,
): JsonObject | undefined {
  const refused = (message: string): undefined => void unused.push({ path, message });
  if (!isObject(item)) return refused('expected an object');
  if (unused.length > MOST_UNUSED) return refused('the file has too many mistakes');
  const foreign = foreignSettings(alone(item));
  const unsupported = foreign.find(({ unknownKey }) => !unknownKey);
  if (unsupported) return refused(unsupported.message);

  const extra = foreign.map((problem) => String(problem.path.at(-1)));
  const kept = Object.fromEntries(Object.entries(item).filter(([key]) => !extra.includes(key)));
  const config = alone(kept);
  const isExpandedLater = (at: KeyPath): boolean =>
    path[0] === 'mcpServers' && at.at(-1) === 'url' && holdsReference(valueAt(config, at));
  const mistake = problemsIn(configSchema, config).find((problem) => !isExpandedLater(problem.path));
  if (mistake) return refused(`${mistake.path.at(-1)}: ${mistake.message}`);
  for (const key of extra) unused.push({ path: [...path, key], message: 'Perdure has no such field' });
  return kept;
}

function put(values: JsonObject, [key = '', ...rest]: KeyPath, value: unknown): void {
  if (rest.length === 0) values[key] = value;
  else {
    const section = Object.hasOwn(values, key) && isObject(values[key]) ? values[key] : {};
    values[key] = section;
    put(section, rest, value);
  }
}

function append(values: JsonObject, path: KeyPath, item: unknown): void {
  const list = valueAt(values, path);
  if (Array.isArray(list)) list.push(item);
  else put(values, path, [item]);
}
