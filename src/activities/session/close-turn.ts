import type { CloseRequest, Position, ReportOf, RequestOf } from '../../contract/activities.js';
import { INLINE_TEXT_LIMIT } from '../../contract/input.js';
import { resolveModel } from '../../contract/model-names.js';
import type { TurnEnd, TurnResult } from '../../contract/result.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { blocksOfTurn, sourcesOf } from '../../conversation/sources.js';
import { unpricedWarning } from '../../policy/labels.js';
import { earlyEndNote, noteFor } from '../../policy/prompts.js';
import { mergeBudget } from '../../policy/spend.js';
import { clip, clipToBytes, encodedBytes } from '../../policy/text.js';
import { putText } from '../../store/blobs.js';
import { lastTurnEnd } from '../../store/conversations.js';
import type { ActivityContext } from '../attempt.js';
import { checkpointWarnings, turnChanges } from '../checkpoints.js';
import { agentType, SessionHooks } from '../hooks.js';
import { queueJob } from '../jobs/queue.js';
import { parseAnswer } from '../model/answer-schema.js';
import { appendEntry, joinedText, loadSpec, newHead, replyAt, saveProgress } from '../transcript.js';
import { originOfAnswer } from './origin.js';
import { stoppedNote } from './stopped-subagents.js';

/** Runs the hooks that may reject the agent's "done". */
export async function reviewAnswer(
  { at, parts, blockedBefore }: RequestOf<'reviewAnswer'>,
  activity: ActivityContext,
): Promise<ReportOf<'reviewAnswer'>> {
  const spec = await loadSpec(activity, at.profile);
  const hooks = new SessionHooks(activity, spec, at);
  const fields = { stop_hook_active: blockedBefore, last_assistant_message: await joinedText(activity, parts) };
  const { block, halt } = await (spec.parent === undefined
    ? hooks.decide('Stop', fields)
    : hooks.decide('SubagentStop', { ...fields, ...agentType(spec) }));
  return { block: block === undefined ? undefined : clip(block, 10_000), halt };
}

/** Records how the turn ended, and returns that with the whole answer. */
export async function closeTurn(request: CloseRequest, activity: ActivityContext): Promise<ReportOf<'closeTurn'>> {
  const { at, ending, progress } = request;
  const turn = progress.turns;
  const spec = await loadSpec(activity, at.profile);
  const text = await joinedText(activity, request.parts);

  let { head } = at;
  const findings = await Promise.all((request.stoppedSubagents ?? []).map((one) => stoppedNote(one, activity)));
  const note = [ending.outcome !== 'answered' && earlyEndNote(ending), ...findings].filter(Boolean).join('\n\n');
  if (note)
    ({ id: head } = await appendEntry(activity, { head, key: `${at.key}.note` }, noteFor('notice', turn, note)));
  const { id, end } = await appendEntry(
    activity,
    { ...at, head },
    { kind: 'turn_end', turn, end: await endOf(text, await withBudgetWarning(request, activity), spec, activity) },
  );
  await saveProgress(activity, { head: id }, progress, end.outcome);
  activity.feed.emit({ type: 'turn_end', turn, messageIds: progress.messageIds ?? [], end }, id);

  const here = { ...at, head: id };
  const hooks = new SessionHooks(activity, spec, here);
  if (end.outcome === 'failed') await hooks.notify('StopFailure', { ...end.failure });
  const main = spec.parent === undefined;
  if (main && end.outcome === 'answered' && request.parts.length > 0) {
    if (activity.hooks.has('MessageSent', 'notifying', {}))
      await hooks.notify('MessageSent', { message: text, ...(await originOfAnswer(activity, id)) });
    await queuePostTurnWork(here, end.model, spec, activity);
  }
  const onCompletion = main ? await hooks.prepare('SessionEnd', { reason: 'other' }) : [];
  return { end, ...(await newHead(activity, id)), ...(onCompletion.length > 0 && { onCompletion }) };
}

export async function lastTurn(
  { at }: RequestOf<'lastTurn'>,
  activity: ActivityContext,
): Promise<ReportOf<'lastTurn'>> {
  return { end: await lastTurnEnd(activity.store, activity.session, at.head) };
}

async function endOf(
  replyText: string,
  request: CloseRequest,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<TurnEnd> {
  const { ending, parts } = request;
  // Where only one host has the files, the workflow has asked that host.
  const changes = activity.hostQueue ? request.summary.changes : await turnChanges(request.at, spec, activity);
  const summary = { ...(await withSources(request, activity)), ...(changes && { changes }) };
  const gaps = await checkpointWarnings(request.progress.turns, spec, activity);
  if (gaps.length > 0) summary.warnings = [...(summary.warnings ?? []), ...gaps];
  const { text, ...overflow } = await inline(
    ending.outcome === 'answered' ? (ending.text ?? replyText) : replyText,
    activity,
  );
  if (ending.outcome === 'failed') {
    const failure = { ...ending.failure, last_assistant_message: text || ending.failure.error_details };
    return { outcome: 'failed', text: '', ...overflow, failure, ...summary };
  }
  const result: TurnResult = { outcome: ending.outcome, text, ...overflow, ...summary };
  const schema = ending.outcome === 'answered' && parts.length > 0 ? spec.input.outputSchema : undefined;
  const checked = schema && parseAnswer(replyText);
  if (!checked || !('output' in checked)) return result;
  // The text and the object share one payload.
  if (encodedBytes(checked.output) <= INLINE_TEXT_LIMIT * 0.9) return { ...result, output: checked.output };
  return {
    ...result,
    warnings: [...(result.warnings ?? []), 'The answer is valid, but too large for `output`. Parse its text.'],
  };
}

/** A downgrade, `/model` or a subagent may have brought in a model that the session's opening could not warn of. */
async function withBudgetWarning(request: CloseRequest, activity: ActivityContext): Promise<CloseRequest> {
  const { at, progress, summary } = request;
  const { usage, model, warnings = [] } = summary;
  if (!usage.unpricedRequests) return request;
  const unpriced = (await activity.catalogue.facts(model)).price ? 'a model that this turn used' : model;
  const [message] = unpricedWarning(mergeBudget(activity.config.budget, progress.learned?.budget), unpriced);
  if (!message || warnings.includes(message)) return request;
  activity.feed.emit({ type: 'warning', message }, `${at.key}.unpriced`);
  return { ...request, summary: { ...summary, warnings: [...warnings, message] } };
}

async function withSources(
  { at, parts, progress, summary }: CloseRequest,
  activity: ActivityContext,
): Promise<CloseRequest['summary'] & Pick<TurnResult, 'sources'>> {
  const answer = await Promise.all(parts.map((id) => replyAt(activity, id)));
  const { items } = await activity.conversations.at(activity.session, at.head);
  const blocks = [...answer.flatMap(({ content }) => content), ...blocksOfTurn(items, progress.turns)];
  const { sources, leftOut } = sourcesOf(blocks, activity.redact);
  if (sources.length === 0) return summary;
  if (leftOut === 0) return { ...summary, sources };
  const warning = `The result lists ${sources.length} of ${sources.length + leftOut} sources. The transcript has them all.`;
  activity.feed.emit({ type: 'warning', message: warning }, `${at.key}.sources`);
  return { ...summary, sources, warnings: [...(summary.warnings ?? []), warning] };
}

async function inline(
  text: string,
  activity: ActivityContext,
): Promise<Pick<TurnResult, 'text' | 'truncated' | 'textRef'>> {
  if (encodedBytes(text) <= INLINE_TEXT_LIMIT + 2) return { text };
  return {
    text: clipToBytes(text, INLINE_TEXT_LIMIT),
    truncated: true,
    textRef: await putText(activity.store, activity.session, text),
  };
}

async function queuePostTurnWork(
  at: Position,
  sessionModel: string,
  { input }: SessionSpec,
  activity: ActivityContext,
): Promise<void> {
  if (input.bare || (input.mode ?? 'agent') !== 'agent') return;
  const { suggest, memory, model: named = sessionModel } = activity.config.postTurn;
  const wanted = resolveModel(named, sessionModel);
  const model = activity.catalogue.isEnabled(wanted) ? wanted : sessionModel;
  if (suggest) activity.jobs.push(await queueJob(activity, at, 'Suggest a next prompt', { kind: 'suggest', model }));
  if (memory) activity.jobs.push(await queueJob(activity, at, 'Save memories', { kind: 'remember', model }));
}
