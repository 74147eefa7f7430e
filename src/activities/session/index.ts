/**
 * The activities for a session's beginnings and ends. Begin here, with `openSession`. A turn then starts in
 * `add-messages.ts` and ends in `close-turn.ts`, and `setup.ts` writes the system prompt.
 */
import type { NewHead, Opened, OpenRequest, Position, RequestOf } from '../../contract/activities.js';
import type { SessionRecord, SessionSpec } from '../../contract/transcript.js';
import { callsOf } from '../../policy/context/conversation.js';
import { noteFor } from '../../policy/prompts.js';
import { clampWarning } from '../../policy/recovery/output-budget.js';
import { NO_TOTALS } from '../../policy/spend.js';
import type { ActivityContext } from '../shared/context.js';
import { SessionHooks, SUBAGENT_TYPE } from '../shared/hooks.js';
import { appendEntry, loadSpec, newHead } from '../shared/records.js';
import { abandonCalls } from '../tools/abandon-calls.js';
import { settingsFor } from './settings.js';
import { buildSetup } from './setup.js';
import { makeSpec } from './spec.js';

/** `source` is what `SessionStart` hooks are told. */
type Beginning = { head: string; source: string };

/** Starts the session's conversation, or takes up the stored one, and tells the workflow its settings. */
export async function openSession(request: OpenRequest, activity: ActivityContext): Promise<Opened> {
  const stored = await activity.store.getSession(activity.session);
  if (stored?.hostQueue && activity.hostQueue && stored.hostQueue !== activity.hostQueue) {
    return { kind: 'elsewhere', queue: stored.hostQueue };
  }
  // An earlier attempt at this very request may have saved the record. Every attempt starts from the same one.
  const { earlier } = (await activity.store.putOnce(activity.session, `${request.key}.found`, { earlier: stored }))
    .value;

  const spec = await makeSpec(request, earlier, activity);
  await activity.store.putOnce(activity.session, request.key, spec);
  const settings = settingsFor(request, spec, earlier, activity);
  const [chain, searchable, head] = await Promise.all([
    activity.catalogue.chain(settings.model, settings.fallbackModels),
    activity.searchable(),
    begin(request, spec, earlier, activity),
  ]);

  const now = Date.now();
  const record: SessionRecord = {
    ...(earlier ?? {
      id: activity.session,
      title: '',
      turns: 0,
      totals: NO_TOTALS,
      messageIds: [],
      granted: [],
      state: 'new',
      createdAt: now,
    }),
    revision: (earlier?.revision ?? 0) + 1,
    head,
    profile: request.key,
    workspace: spec.workspace,
    hostQueue: activity.hostQueue,
    parent: spec.parent ?? earlier?.parent,
    updatedAt: now,
  };
  await activity.store.saveSession(record);

  const pinned = spec.input.maxOutputTokens ?? activity.config.maxOutputTokens;
  const warnings = chain.slice(0, 1).flatMap((model) => clampWarning(pinned, model) ?? []);
  for (const message of warnings) activity.feed.emit({ type: 'warning', message }, `${request.key}.clamp`);
  return {
    kind: 'open',
    ...(await newHead(activity, head)),
    profile: request.key,
    settings: { ...settings, searchable },
    chain,
    record,
    warnings,
  };
}

/** `/new` and `/reset`. */
export async function startOver({ at }: RequestOf<'startOver'>, activity: ActivityContext): Promise<NewHead> {
  const spec = await loadSpec(activity, at.profile);
  const { head } = await startConversation(at, spec, activity);
  return newHead(activity, await runStartHooks({ ...at, head }, spec, 'clear', activity));
}

/** Runs the hooks of a beginning, and returns the head with what they had to tell the model. */
export async function runStartHooks(
  at: Position,
  spec: SessionSpec,
  source: string,
  activity: ActivityContext,
): Promise<string> {
  const hooks = new SessionHooks(activity, spec, at);
  if (spec.parent !== undefined && source !== 'startup') return at.head;
  const { context } = await (spec.parent === undefined
    ? hooks.decide('SessionStart', { source })
    : hooks.decide('SubagentStart', SUBAGENT_TYPE));
  if (context.length === 0) return at.head;
  const content = context.map((text) => ({ type: 'text' as const, text }));
  return (
    await appendEntry(activity, { ...at, key: `${at.key}.hook` }, { kind: 'user', origin: 'hook', turn: 0, content })
  ).id;
}

/** Returns the head at which this workflow takes the conversation up. */
async function begin(
  { key, withoutHooks }: OpenRequest,
  spec: SessionSpec,
  earlier: SessionRecord | undefined,
  activity: ActivityContext,
): Promise<string> {
  const at = { profile: key, key, step: 0 };
  const goesOn = earlier && (spec.input.mode ?? 'agent') === 'agent';
  const { head, source } = goesOn
    ? await resumeConversation({ ...at, head: earlier.head }, spec, earlier, activity)
    : await startConversation({ key, head: earlier?.head ?? null }, spec, activity);
  return withoutHooks ? head : runStartHooks({ ...at, head }, spec, source, activity);
}

async function startConversation(
  at: { key: string; head: string | null },
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<Beginning> {
  const { id } = await appendEntry(activity, at, { kind: 'start', setup: await buildSetup(activity, spec) });
  return { head: id, source: 'startup' };
}

async function resumeConversation(
  at: Position,
  { workspace }: SessionSpec,
  earlier: SessionRecord,
  activity: ActivityContext,
): Promise<Beginning> {
  let { head } = at;
  const last = await activity.store.getEntry(activity.session, head);
  // A workflow that was terminated may have left calls open.
  if (last?.kind === 'reply' && callsOf(last).length > 0) ({ head } = await abandonCalls({ at }, activity));
  if (earlier.workspace !== workspace) {
    ({ id: head } = await appendEntry(
      activity,
      { ...at, head },
      noteFor('notice', 0, `[The workspace is now ${workspace}.]`),
    ));
  }
  return { head, source: last?.kind === 'fork' ? 'fork' : 'resume' };
}
