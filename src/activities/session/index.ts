/**
 * The activities for a session's beginnings and ends. Begin here, with `openSession`. A turn then starts in
 * `add-messages.ts` and ends in `close-turn.ts`, and `setup.ts` writes the system prompt.
 */

import { activityInfo } from '@temporalio/activity';
import type { NewHead, Opened, OpenRequest, Position, RequestOf } from '../../contract/activities.js';
import { resolveModel } from '../../contract/model-names.js';
import { failedToOpen } from '../../contract/result.js';
import type { Entry, SessionRecord, SessionSpec } from '../../contract/transcript.js';
import { callsOf } from '../../conversation/index.js';
import { clampWarning, movedWarning, unpricedWarning } from '../../policy/labels.js';
import { noteFor } from '../../policy/prompts.js';
import type { ActivityContext } from '../attempt.js';
import { agentType, SessionHooks } from '../hooks.js';
import { placeSession } from '../placement/index.js';
import { withoutHost } from '../placement/move.js';
import { abandonCalls } from '../tools/index.js';
import { appendEntry, loadSpec, newHead, newRecord } from '../transcript.js';
import { settingsFor } from './settings.js';
import { buildSetup } from './setup.js';
import { makeSpec } from './spec.js';

/** `source` is what `SessionStart` hooks are told. */
type Beginning = { head: string; source: string };

/** Starts the session's conversation, or takes up the stored one, and tells the workflow its settings. */
export async function openSession(request: OpenRequest, activity: ActivityContext): Promise<Opened> {
  const { store, session } = activity;
  const stored = await store.getSession(session);
  // An earlier attempt may have saved the record, and before a reset a whole run may have. All start from the same one.
  const { earlier } = (await store.putOnce(session, `${request.firstKey ?? request.key}.found`, { earlier: stored }))
    .value;
  const place = await placeSession(request, earlier, activity);
  if (place.kind === 'elsewhere') return { ...place, searchable: await activity.searchable() };

  const taskQueue = withoutHost(activityInfo().taskQueue);
  const spec = await makeSpec(request, place.previous, activity);
  await activity.store.putOnce(activity.session, request.key, spec);
  const settings = settingsFor(request, spec, earlier, activity);
  const [chain, searchable, head] = await Promise.all([
    activity.catalogue.chain(settings.model, settings.fallbackModels),
    activity.searchable(),
    begin(request, spec, earlier, activity),
  ]);

  const record: SessionRecord = {
    ...(earlier ?? newRecord(activity.session)),
    revision: (stored?.revision ?? 0) + 1,
    head,
    profile: request.key,
    workspace: spec.workspace,
    // A session with no tools is bound to no host, but may have been.
    hostQueue: settings.mode === 'direct' ? earlier?.hostQueue : place.hostQueue,
    parent: spec.parent ?? earlier?.parent,
    taskQueue,
    granted: (earlier?.taskQueue ?? taskQueue) === taskQueue ? (earlier?.granted ?? []) : [],
    unanswered: request.retried && earlier?.unanswered,
    updatedAt: Date.now(),
  };
  await activity.store.saveSession(record);

  const pinned = spec.input.maxOutputTokens ?? activity.config.maxOutputTokens;
  const warnings = chain.slice(0, 1).flatMap((model) => clampWarning(pinned, model) ?? []);
  const [first] = chain;
  if (first && !(await activity.catalogue.facts(first.id)).price)
    warnings.push(...unpricedWarning(settings.budget, first.id));
  if (place.hasMoved) warnings.push(movedWarning(place.hostQueue ?? ''));
  for (const [index, message] of warnings.entries())
    activity.feed.emit({ type: 'warning', message }, `${request.key}.warning${index}`);
  return {
    kind: 'open',
    ...(await newHead(activity, head)),
    profile: request.key,
    settings: {
      ...settings,
      searchable,
      asksHostForChanges: place.hostQueue !== undefined && spec.checkpoints !== undefined && settings.mode !== 'direct',
    },
    chain,
    modelId: resolveModel(settings.model),
    record: settings.mode === 'direct' ? { ...record, hostQueue: undefined } : record,
    warnings,
    workingSet: (await activity.conversations.at(activity.session, head)).workingSet,
    unanswered: request.retried && (record.unanswered ?? []),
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
    : hooks.decide('SubagentStart', agentType(spec)));
  if (context.length === 0) return at.head;
  const content = context.map((text) => ({ type: 'text' as const, text }));
  return (
    await appendEntry(activity, { ...at, key: `${at.key}.hook` }, { kind: 'user', origin: 'hook', turn: 0, content })
  ).id;
}

/** Returns the head at which this workflow takes the conversation up. */
async function begin(
  { key, withoutHooks, retried, hostAway }: OpenRequest,
  spec: SessionSpec,
  earlier: SessionRecord | undefined,
  activity: ActivityContext,
): Promise<string> {
  // What the hooks of a beginning change belongs to the turn that follows.
  const at = { profile: key, key, step: (earlier?.totals.steps ?? 0) + 1, turn: (earlier?.turns ?? 0) + 1 };
  // A record with no spec is of a session that has never opened.
  const goesOn = earlier?.profile && ((spec.input.mode ?? 'agent') === 'agent' || (retried && earlier.unanswered));
  const { head, source } = goesOn
    ? await resumeConversation(
        { at: { ...at, head: earlier.head }, withoutHost: hostAway && true },
        spec,
        earlier,
        activity,
      )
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
  request: RequestOf<'abandonCalls'>,
  { workspace }: SessionSpec,
  earlier: SessionRecord,
  activity: ActivityContext,
): Promise<Beginning> {
  const { at } = request;
  let { head } = at;
  const last = await lastOpenedEntry(head, activity);
  // A workflow that was terminated may have left calls open.
  if (last?.kind === 'reply' && callsOf(last).length > 0)
    ({ head } = await abandonCalls({ ...request, at: { ...at, head: last.id } }, activity));
  if (earlier.workspace !== workspace) {
    ({ id: head } = await appendEntry(
      activity,
      { ...at, head },
      noteFor('notice', 0, `[The workspace is now ${workspace}.]`),
    ));
  }
  return { head, source: last?.kind === 'fork' ? 'fork' : 'resume' };
}

/** Passes over what `recordFailedOpen` wrote. */
async function lastOpenedEntry(head: string, { store, session }: ActivityContext): Promise<Entry | undefined> {
  for await (const entry of store.ancestry(session, head)) {
    if (!(entry.kind === 'user' && entry.unread) && !(entry.kind === 'turn_end' && failedToOpen(entry.end)))
      return entry;
  }
  return undefined;
}
