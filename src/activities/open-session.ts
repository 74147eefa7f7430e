import type { At, Moved, Opened, OpenRequest, RequestOf, SessionSettings } from '../contract/activities.js';
import type { Ladder } from '../contract/settings.js';
import type { Profile, SessionRecord } from '../contract/transcript.js';
import { callsOf } from '../policy/conversation.js';
import { clampWarning } from '../policy/output-budget.js';
import { noteFor } from '../policy/prompts.js';
import { mergeBudget, NO_TOTALS } from '../policy/spend.js';
import { abandonCalls } from './abandon-calls.js';
import { checkInput } from './check-input.js';
import { append, movedTo, profileOf } from './records.js';
import { SessionHooks, SUBAGENT_TYPE } from './session-hooks.js';
import { buildSetup } from './setup.js';
import type { Step } from './step.js';
import { resolveWorkspace } from './workspace.js';

/** Pure generation tends to be long, and has no tool calls to waste on a cut. */
const DIRECT_FIRST_RUNG = 32_768;

/** `source` is what `SessionStart` hooks are told. */
type Beginning = { head: string; source: string };

/** Starts the session's conversation, or takes up the stored one, and tells the workflow its settings. */
export async function openSession(request: OpenRequest, step: Step): Promise<Opened> {
  const stored = await step.store.getSession(step.session);
  if (stored?.hostQueue && step.hostQueue && stored.hostQueue !== step.hostQueue) {
    return { kind: 'elsewhere', queue: stored.hostQueue };
  }
  // An earlier attempt at this very request may have saved the record. Every attempt starts from the same one.
  const { earlier } = (await step.store.claim(step.session, `${request.key}.found`, { earlier: stored })).value;

  const profile = await makeProfile(request, earlier, step);
  await step.store.claim(step.session, request.key, profile);
  const settings = settingsFor(request, profile, earlier, step);
  const [chain, searchable, head] = await Promise.all([
    step.catalogue.chain(settings.model, settings.fallbackModels),
    step.searchable(),
    begin(request, profile, earlier, step),
  ]);

  const now = Date.now();
  const record: SessionRecord = {
    ...(earlier ?? {
      id: step.session,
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
    workspace: profile.workspace,
    hostQueue: step.hostQueue,
    parent: profile.parent ?? earlier?.parent,
    updatedAt: now,
  };
  await step.store.saveSession(record);

  const pinned = profile.input.maxOutputTokens ?? step.config.maxOutputTokens;
  const warnings = chain.slice(0, 1).flatMap((model) => clampWarning(pinned, model) ?? []);
  for (const message of warnings) step.feed.emit({ type: 'warning', message }, `${request.key}.clamp`);
  return {
    kind: 'open',
    ...(await movedTo(step, head)),
    profile: request.key,
    settings: { ...settings, searchable },
    chain,
    record,
    warnings,
  };
}

/** `/new` and `/reset`. */
export async function startOver({ at }: RequestOf<'startOver'>, step: Step): Promise<Moved> {
  const profile = await profileOf(step, at.profile);
  const { head } = await startAfresh(at, profile, step);
  return movedTo(step, await greet({ ...at, head }, profile, 'clear', step));
}

/** Runs the hooks of a beginning, and returns the head with what they had to tell the model. */
export async function greet(at: At, profile: Profile, source: string, step: Step): Promise<string> {
  const hooks = new SessionHooks(step, profile, at);
  if (profile.parent !== undefined && source !== 'startup') return at.head;
  const { context } = await (profile.parent === undefined
    ? hooks.decide('SessionStart', { source })
    : hooks.decide('SubagentStart', SUBAGENT_TYPE));
  if (context.length === 0) return at.head;
  const content = context.map((text) => ({ type: 'text' as const, text }));
  return (await append(step, { ...at, key: `${at.key}.hook` }, { kind: 'user', origin: 'hook', turn: 0, content })).id;
}

async function makeProfile(
  { input, parent }: OpenRequest,
  earlier: SessionRecord | undefined,
  step: Step,
): Promise<Profile> {
  const { idleTimeout: _, ...given } = input;
  if (given.instructions) given.instructions = step.redact(given.instructions);
  await checkInput(given, step);
  if (parent) {
    const { input: inherited, workspace } = await profileOf(step, parent.profile, parent.session);
    return { input: { ...inherited, outputSchema: undefined, ...given }, workspace, parent: parent.session };
  }
  const previous = earlier?.profile ? await profileOf(step, earlier.profile) : undefined;
  const merged = { ...previous?.input, ...given };
  const wanted = given.workspace ?? previous?.workspace ?? (merged.mode === 'direct' ? '.' : undefined);
  return { input: merged, workspace: await resolveWorkspace(step, wanted) };
}

/** Returns the head at which this workflow takes the conversation up. */
async function begin(
  { key, withoutHooks }: OpenRequest,
  profile: Profile,
  earlier: SessionRecord | undefined,
  step: Step,
): Promise<string> {
  const at = { profile: key, key, step: 0 };
  const goesOn = earlier && (profile.input.mode ?? 'agent') === 'agent';
  const { head, source } = goesOn
    ? await takeUp({ ...at, head: earlier.head }, profile, earlier, step)
    : await startAfresh({ key, head: earlier?.head ?? null }, profile, step);
  return withoutHooks ? head : greet({ ...at, head }, profile, source, step);
}

async function startAfresh(at: { key: string; head: string | null }, profile: Profile, step: Step): Promise<Beginning> {
  const { id } = await append(step, at, { kind: 'start', setup: await buildSetup(step, profile) });
  return { head: id, source: 'startup' };
}

async function takeUp(at: At, { workspace }: Profile, earlier: SessionRecord, step: Step): Promise<Beginning> {
  let { head } = at;
  const last = await step.store.getEntry(step.session, head);
  // A workflow that was terminated may have left calls open.
  if (last?.kind === 'reply' && callsOf(last).length > 0) ({ head } = await abandonCalls({ at }, step));
  if (earlier.workspace !== workspace) {
    ({ id: head } = await append(step, { ...at, head }, noteFor('notice', 0, `[The workspace is now ${workspace}.]`)));
  }
  return { head, source: last?.kind === 'fork' ? 'fork' : 'resume' };
}

function settingsFor(
  request: OpenRequest,
  { input }: Profile,
  earlier: SessionRecord | undefined,
  { config }: Step,
): Omit<SessionSettings, 'searchable'> {
  const mode = input.mode ?? 'agent';
  const pinned = input.maxOutputTokens ?? config.maxOutputTokens;
  const above = config.outputLadder.filter((rung) => rung === 'max' || rung > DIRECT_FIRST_RUNG);
  const ladder: Ladder =
    input.outputLadder ?? (mode === 'direct' ? [DIRECT_FIRST_RUNG, ...above] : config.outputLadder);
  const sessionBudget = mergeBudget(earlier?.learned?.budget ?? {}, request.input.budget);
  return {
    mode,
    model: request.input.model ?? earlier?.model ?? input.model ?? config.model,
    fallbackModels: input.fallbackModels ?? config.fallbackModels,
    effort: input.effort ?? config.effort,
    ladder: pinned === undefined ? ladder : [pinned],
    maxSteps: input.maxSteps ?? config.maxSteps,
    budget: mergeBudget(config.budget, sessionBudget),
    retry: config.retry,
    context: { ...config.context, summaryInstructions: undefined },
    idleTimeout: request.input.idleTimeout,
    approvalTimeoutSeconds: config.permissions.approvalTimeoutSeconds,
    maxStopBlocks: config.maxStopBlocks,
    maxParallelSubagents: config.maxParallelSubagents,
    heartbeatSeconds: config.worker.heartbeatSeconds,
    rolloverEvents: config.worker.rolloverEvents,
  };
}
