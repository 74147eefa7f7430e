/** What a workspace's own files may do on any worker, trusted or not: add deny and ask rules, and tighten the mode. */
import { join, relative } from 'node:path';
import type { PermissionMode } from '../../contract/permissions.js';
import type { WorkspaceLimits } from '../../contract/transcript.js';
import { reviewRules } from '../../permissions/review.js';
import { EDIT_TOOLS, isAmong, namesTool, parseRule } from '../../permissions/rules.js';
import { tighterMode } from '../../permissions/verdict.js';
import { oneLine } from '../../policy/text.js';
import { contains, destinationOf } from '../../system/paths.js';
import { CONFIG_NAME } from '../home.js';
import { leaves } from '../key-path.js';
import type { LoadedConfig } from '../loaded.js';
import type { ConfigInput } from '../schema.js';
import { projectFolders } from './folders.js';
import { rulesFromAbove } from './from-above.js';
import { CLAUDE_CODE_FILES, keysInBrief, readSettingsFile, type SettingsFile } from './settings-file.js';

export async function readLimits(
  workspace: string,
  loaded: Omit<LoadedConfig, 'secrets'>,
): Promise<{ limits: WorkspaceLimits; warnings: string[] }> {
  const { config, project, sources } = loaded;
  const folders = projectFolders(workspace, config.worker.roots);
  const [root = workspace] = folders;
  const limits: WorkspaceLimits = { ask: [], deny: [] };
  const warnings: string[] = [];
  const ignored: string[] = [];
  // On a person's own worker, `--permission-mode` was chosen for this workspace, so no file tightens it.
  const modeIsChosen = project !== undefined && sources['permissions.defaultMode'] === 'flag';
  // The worker holds its project's rules itself, with paths that count from the workspace that it was started for.
  const held = workspace === destinationOf(loaded.projectDir) ? (project?.files ?? []) : [];
  const passedOver = [loaded.replaced, join(loaded.home, CONFIG_NAME), ...held];

  for (const folder of folders) {
    for (const path of [CONFIG_NAME, ...CLAUDE_CODE_FILES].map((name) => join(folder, name))) {
      if (isAmongFiles(path, passedOver)) continue;
      const isConfig = isAmongFiles(path, [loaded.file, ...(project?.files ?? [])]);
      if (!contains(root, destinationOf(path))) {
        if (!isConfig && (await readSettingsFile(path)))
          warnings.push(`${path} is left out: it is a link that leads out of ${root}.`);
        continue;
      }
      const file = await readSettingsFile(path);
      if (!file) continue;
      for (const list of ['ask', 'deny'] as const) {
        limits[list].push(
          ...(folder === workspace ? file.rules[list] : rulesFromAbove(file.rules[list], list, folder)),
        );
      }
      // `loadConfig` has applied the rest of this file, and has given its warnings.
      if (isConfig) continue;
      const mode = (file.values as ConfigInput).permissions?.defaultMode;
      const tightens =
        mode !== undefined && !modeIsChosen && tighterMode(config.permissions.defaultMode, mode) === mode;
      if (tightens) limits.mode = tighterMode(mode, limits.mode);
      if (file.fault) warnings.push(file.fault);
      const keys = ignoredKeys(file, tightens ? mode : undefined);
      if (keys.length > 0) ignored.push(`${relative(workspace, path)} (${oneLine(keys.join(', '), 300)})`);
    }
  }
  if (ignored.length > 0)
    warnings.push(`These files can only tighten permissions here. Not used: ${ignored.join('; ')}.`);
  return { limits, warnings };
}

/** The rules that guard nothing on a worker with these tools. A server's tools are not known until it is asked. */
export function idleRules(lists: Pick<WorkspaceLimits, 'ask' | 'deny'>[], tools: string[]): string[] {
  const isIdle = (text: string): boolean => {
    const rule = parseRule(text);
    if (/^(mcp__|websearch$)/i.test(rule.tool)) return false;
    if (reviewRules({ deny: [text] }, { tools, servers: [] }).errors.length > 0) return true;
    const coversFamily = rule.specifier !== undefined && isAmong(rule.tool, EDIT_TOOLS);
    return !coversFamily && !tools.some((name) => namesTool(rule, name, 'broad'));
  };
  return [...new Set(lists.flatMap(({ ask, deny }) => [...deny, ...ask]))].filter(isIdle);
}

function ignoredKeys({ values, variables, unused }: SettingsFile, takenMode: PermissionMode | undefined): string[] {
  const keys = [...keysInBrief(leaves(values), variables), ...unused.map(({ key }) => key)];
  return keys.filter((key) => !(takenMode && key === 'permissions.defaultMode'));
}

function isAmongFiles(path: string, files: (string | undefined)[]): boolean {
  return files.some((file) => file !== undefined && destinationOf(file) === destinationOf(path));
}
