/** Which events a hook's `matcher` lets through, by Claude Code's rules. */
import type { JsonObject } from '../contract/blocks.js';
import type { HookEvent } from '../contract/hooks.js';

/** On an event that is not listed, the matcher is ignored. */
const MATCHED_FIELD: Partial<Record<HookEvent, string>> = {
  SessionStart: 'source',
  SessionEnd: 'reason',
  PreToolUse: 'tool_name',
  PermissionRequest: 'tool_name',
  PostToolUse: 'tool_name',
  PostToolUseFailure: 'tool_name',
  StopFailure: 'error',
  SubagentStart: 'agent_type',
  SubagentStop: 'agent_type',
  PreCompact: 'trigger',
  PostCompact: 'trigger',
  PostModelSwitch: 'to_model',
  Notification: 'notification_type',
  Command: 'command',
  SkillLoaded: 'skill',
  OutputEscalated: 'model',
};

/** Throws a SyntaxError at a matcher that is neither a list of names nor a regular expression. */
export function compileMatcher(event: HookEvent, matcher = ''): (fields: JsonObject) => boolean {
  const field = MATCHED_FIELD[event];
  if (field === undefined || matcher === '' || matcher === '*') return () => true;
  if ((event === 'StopFailure' ? /^[\w|]+$/ : /^[\w ,|-]+$/).test(matcher)) {
    const names = matcher.split(/[|,]/).map((name) => name.trim());
    return (fields) => names.some((name) => name === fields[field]);
  }
  const pattern = new RegExp(matcher);
  return (fields) => pattern.test(String(fields[field] ?? ''));
}

export function isToolEvent(event: HookEvent): boolean {
  return MATCHED_FIELD[event] === 'tool_name';
}
