/** Holds the operator's rules and hook matchers against the worker's tools, so that none silently guards nothing. */
import { configuredHooks } from '../config/hooks/index.js';
import { ConfigError, type LoadedConfig } from '../config/loaded.js';
import type { ToolSpec } from '../contract/blocks.js';
import { isToolEvent, namesInMatcher } from '../hooks/matcher.js';
import { reviewRules } from '../permissions/review.js';
import { FOREIGN_TOOLS, isAmong } from '../permissions/tool-names.js';

/** Returns warnings, and throws a ConfigError at a deny or ask rule that can match nothing. */
export function reviewGuards(loaded: LoadedConfig, specs: ToolSpec[]): string[] {
  const tools = specs.map(({ name }) => name);
  const { permissions, mcpServers, worker } = loaded.config;
  const inventory = { tools, servers: Object.keys(mcpServers), specs, workspaces: worker.roots };
  const { errors, warnings } = reviewRules(permissions, inventory);
  if (errors.length > 0) throw new ConfigError(errors.slice(0, 10).join('\n'));

  for (const { event, name, matcher, handler } of configuredHooks(loaded)) {
    const names = isToolEvent(event) ? namesInMatcher(event, matcher) : [];
    for (const tool of names.filter((tool) => !isAmong(tool, [...tools, ...FOREIGN_TOOLS, '']))) {
      if (!/^mcp__.+__./.test(tool))
        warnings.push(`The ${event} hook ${name} matches ${tool}, and there is no such tool.`);
    }
    const condition = reviewRules({ deny: handler.if ? [handler.if] : [] }, inventory);
    for (const finding of [...condition.errors, ...condition.warnings])
      warnings.push(finding.replace('permissions.deny', `The hook ${name}'s "if"`));
  }
  return warnings;
}
