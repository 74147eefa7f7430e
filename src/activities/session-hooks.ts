import { createHash } from 'node:crypto';
import type { At, Job } from '../contract/activities.js';
import type { JsonObject } from '../contract/blocks.js';
import type { DecidingEvent, HookEvent, HookInput } from '../contract/hooks.js';
import type { Profile } from '../contract/transcript.js';
import type { HookDecision } from '../hooks/hooks.js';
import { syncTranscriptFile } from '../hooks/transcript-file.js';
import { redactDeep } from '../host/secrets.js';
import { clip } from '../policy/text.js';
import { queueJob } from './job-queue.js';
import { gateOf } from './records.js';
import type { Step } from './step.js';

const NO_DECISION: HookDecision = { context: [], notices: [] };

/** The operator's hooks, as they apply at one point of one session. Where none is configured it does no I/O. */
export class SessionHooks {
  constructor(
    private readonly step: Step,
    private readonly profile: Profile,
    private readonly at: At,
  ) {}

  /** Runs the handlers that the session waits for, and queues the `async` ones. */
  async decide(event: DecidingEvent, fields: JsonObject): Promise<HookDecision> {
    await this.notify(event, fields);
    return this.step.hooks.has(event, 'deciding', fields) ? this.run(event, fields, 'deciding') : NO_DECISION;
  }

  /** Leaves the event to a background job. */
  async notify(event: HookEvent, fields: JsonObject): Promise<void> {
    this.step.jobs.push(...(await this.prepare(event, fields)));
  }

  /** The job that would deliver the event, for the workflow to start when it sees fit. */
  async prepare(event: HookEvent, fields: JsonObject): Promise<Job[]> {
    if (!this.step.hooks.has(event, 'notifying', fields)) return [];
    return [await queueJob(this.step, this.at, `${event} hooks`, { kind: 'hooks', event, fields })];
  }

  async run(event: HookEvent, fields: JsonObject, lane: 'deciding' | 'notifying'): Promise<HookDecision> {
    const { step } = this;
    const decision = await step.hooks.run(await this.#input(event, fields), lane, {
      signal: step.signal,
      matchesRule: (rule) => this.#matches(rule, fields),
      onProgress: (progress) => step.feed.emit(progress),
    });
    const safe = redactDeep(decision, step.redact);
    for (const message of safe.notices) step.feed.emit({ type: 'warning', message });
    return {
      ...safe,
      updatedInput: decision.updatedInput,
      halt: safe.halt === undefined ? undefined : clip(safe.halt || `A ${event} hook ended the turn.`, 2000),
    };
  }

  async #input(event: HookEvent, fields: JsonObject): Promise<HookInput> {
    const { step, profile, at } = this;
    const transcript = await syncTranscriptFile(step.store, step.home, step.session, at.head);
    const subagent = profile.parent !== undefined && {
      agent_id: step.session,
      agent_transcript_path: transcript,
      parent_session_id: profile.parent,
      ...SUBAGENT_TYPE,
    };
    return {
      hook_event_name: event,
      event_id: createHash('sha256')
        .update(JSON.stringify([step.session, at.key, event]))
        .digest('hex')
        .slice(0, 32),
      session_id: step.session,
      transcript_path: transcript,
      cwd: profile.workspace,
      permission_mode: gateOf(step, profile).mode,
      ...subagent,
      ...fields,
    };
  }

  async #matches(rule: string, fields: JsonObject): Promise<boolean> {
    const { step, profile } = this;
    const call = { name: String(fields.tool_name), input: { ...Object(fields.tool_input) } };
    const tool = await step.toolbox.find(call.name);
    const input = tool?.input.safeParse(call.input);
    if (!tool || !input?.success) return false;
    const scope = { session: step.session, workspace: profile.workspace };
    return gateOf(step, profile).matches(rule, call, await tool.access(input.data as never, scope, step));
  }
}

/** Claude Code's name for a subagent with all the tools, which is the only kind here. */
export const SUBAGENT_TYPE = { agent_type: 'general-purpose' };
