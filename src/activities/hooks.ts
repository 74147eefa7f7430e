/** Running the operator's hooks for a session, with the fields that every event has. */

import { createHash } from 'node:crypto';
import type { Job, Position } from '../contract/activities.js';
import type { JsonObject } from '../contract/blocks.js';
import type { DecidingEvent, HookEvent, HookInput } from '../contract/hooks.js';
import type { SessionSpec } from '../contract/transcript.js';
import type { HookDecision } from '../hooks/index.js';
import { clip } from '../policy/text.js';
import { redactDeep } from '../secrets/index.js';
import { GENERAL_PURPOSE } from '../workspace/index.js';
import type { ActivityContext } from './attempt.js';
import { afterChange, beforeChange } from './checkpoints.js';
import { queueJob } from './jobs/queue.js';
import { gateOf, workspaceOf } from './workspace.js';

const NO_DECISION: HookDecision = { context: [], notices: [] };

/** The operator's hooks, as they apply at one point of one session. Where none is configured it does no I/O. */
export class SessionHooks {
  constructor(
    private readonly activity: ActivityContext,
    private readonly spec: SessionSpec,
    private readonly at: Position,
  ) {}

  /** Runs the handlers that the session waits for, and queues the `async` ones. */
  async decide(event: DecidingEvent, fields: JsonObject): Promise<HookDecision> {
    await this.notify(event, fields);
    if (!this.activity.hooks.has(event, 'deciding', fields)) return NO_DECISION;
    // After an answer, `at` counts the step that would come next. What a Stop hook changes belongs to the answer's.
    const step = event === 'Stop' ? this.at.step - 1 : this.at.step;
    await beforeChange({ ...this.at, step }, this.spec, this.activity);
    try {
      return await this.run(event, fields, 'deciding');
    } finally {
      // The hooks around a call are recorded with the call.
      if (!('tool_name' in fields)) await afterChange(this.activity);
    }
  }

  /** Leaves the event to a background job. */
  async notify(event: HookEvent, fields: JsonObject): Promise<void> {
    this.activity.jobs.push(...(await this.prepare(event, fields)));
  }

  /** The job that would deliver the event, for the workflow to start when it sees fit. */
  async prepare(event: HookEvent, fields: JsonObject): Promise<Job[]> {
    if (!this.activity.hooks.has(event, 'notifying', fields)) return [];
    return [await queueJob(this.activity, this.at, `${event} hooks`, { kind: 'hooks', event, fields })];
  }

  async run(event: HookEvent, fields: JsonObject, lane: 'deciding' | 'notifying'): Promise<HookDecision> {
    const { activity } = this;
    const decision = await activity.hooks.run(await this.#input(event, fields), lane, {
      signal: activity.signal,
      workspace: workspaceOf(activity, this.spec),
      matchesRule: (rule) => this.#matches(rule, fields),
      onProgress: (progress) => activity.feed.emit(progress),
    });
    const safe = redactDeep(decision, activity.redact);
    for (const message of safe.notices) activity.feed.emit({ type: 'warning', message });
    return {
      ...safe,
      updatedInput: decision.updatedInput,
      halt: safe.halt === undefined ? undefined : clip(safe.halt || `A ${event} hook ended the turn.`, 2000),
    };
  }

  async #input(event: HookEvent, fields: JsonObject): Promise<HookInput> {
    const { activity, spec, at } = this;
    const transcript = await workspaceOf(activity, spec).writeTranscript({ head: at.head });
    const subagent = spec.parent !== undefined && {
      agent_id: activity.session,
      agent_transcript_path: transcript,
      parent_session_id: spec.parent,
      ...agentType(spec),
    };
    return {
      hook_event_name: event,
      event_id: createHash('sha256')
        .update(JSON.stringify([activity.session, at.key, event]))
        .digest('hex')
        .slice(0, 32),
      session_id: activity.session,
      transcript_path: transcript,
      cwd: spec.workspace,
      permission_mode: gateOf(activity, spec).mode,
      ...subagent,
      ...fields,
    };
  }

  async #matches(rule: string, fields: JsonObject): Promise<boolean> {
    const { activity, spec } = this;
    const call = { name: String(fields.tool_name), input: { ...Object(fields.tool_input) } };
    const tool = await activity.toolbox.find(call.name);
    const input = tool?.input.safeParse(call.input);
    if (!tool || !input?.success) return false;
    const scope = { session: activity.session, workspace: workspaceOf(activity, spec) };
    return gateOf(activity, spec).matches(rule, call, await tool.access(input.data as never, scope));
  }
}

/** The field by which hooks tell one kind of subagent from another. */
export function agentType({ role }: SessionSpec): { agent_type: string } {
  return { agent_type: role?.type ?? GENERAL_PURPOSE };
}
