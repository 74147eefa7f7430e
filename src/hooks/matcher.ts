/** Which events a hook's `matcher` lets through, by Claude Code's rules. */

import type { JsonObject } from '../contract/blocks.js';
import type { HookEvent } from '../contract/hooks.js';
import { isAmong, namesOf } from '../permissions/rules.js';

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

/**
 * Gives the name under which the event fits the matcher, if it does. A tool fits under Claude Code's names for it too.
 * Throws a SyntaxError at a matcher that is neither a list of names nor a regular expression.
 */
export function compileMatcher(event: HookEvent, matcher = ''): (fields: JsonObject) => string | undefined {
  const field = MATCHED_FIELD[event];
  const fits = field === undefined ? () => true : testFor(event, matcher);
  return (fields) => {
    const value = String(fields[field ?? ''] ?? '');
    return (isToolEvent(event) ? namesOf(value) : [value]).find(fits);
  };
}

/** Whether the matcher lets `Append` through only as it lets any tool through, so that its author may not know of it. */
export function overlooksAppend(event: HookEvent, matcher = ''): boolean {
  return isToolEvent(event) && !/append/i.test(matcher) && ['Append', 'Write'].every(testFor(event, matcher));
}

/** The exact names in a matcher, or none where it is a pattern. */
export function namesInMatcher(event: HookEvent, matcher = ''): string[] {
  const isList = (event === 'StopFailure' ? /^[\w|]+$/ : /^[\w ,|-]+$/).test(matcher);
  return isList ? matcher.split(/[|,]/).map((name) => name.trim()) : [];
}

function testFor(event: HookEvent, matcher: string): (value: string) => boolean {
  if (matcher === '' || matcher === '*') return () => true;
  const names = namesInMatcher(event, matcher);
  if (names.length > 0) return (value) => isAmong(value, names);
  const pattern = new RegExp(matcher);
  return (value) => pattern.test(value);
}

export function isToolEvent(event: HookEvent): boolean {
  return MATCHED_FIELD[event] === 'tool_name';
}
