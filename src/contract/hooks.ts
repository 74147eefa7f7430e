/** Lifecycle hooks. Names and fields follow Claude Code, so that its hook scripts run unchanged. */
import type { JsonObject } from './blocks.js';

/** The session waits for these, and they can change what happens next. */
const DECIDING_EVENTS = [
  'SessionStart',
  'UserPromptSubmit',
  'PreToolUse',
  'PermissionRequest',
  'PostToolUse',
  'PostToolUseFailure',
  'Stop',
  'SubagentStart',
  'SubagentStop',
  'PreCompact',
] as const;

const NOTIFYING_EVENTS = [
  'SessionEnd',
  'StopFailure',
  'TaskCreated',
  'TaskCompleted',
  'PostCompact',
  'PostModelSwitch',
  'Notification',
  'WorkerStart',
  'MessageReceived',
  'MessageSent',
  'OutputEscalated',
  'Command',
  'SkillLoaded',
] as const;

export const HOOK_EVENTS = [...DECIDING_EVENTS, ...NOTIFYING_EVENTS] as const;

export type DecidingEvent = (typeof DECIDING_EVENTS)[number];
export type HookEvent = (typeof HOOK_EVENTS)[number];

export function isDeciding(event: HookEvent): event is DecidingEvent {
  return DECIDING_EVENTS.some((name) => name === event);
}

/** What a handler is given: the common fields, then the event's own. */
export interface HookInput extends JsonObject {
  hook_event_name: HookEvent;
  /** The same on every delivery of one event. */
  event_id: string;
  session_id: string;
  transcript_path: string;
  cwd: string;
}

/** A hook given to the library. It returns what a script would print as JSON, or nothing. */
export interface FunctionHook {
  event: HookEvent;
  name?: string;
  matcher?: string;
  /** Seconds. */
  timeout?: number;
  run(input: HookInput, context: { signal: AbortSignal }): unknown;
}
