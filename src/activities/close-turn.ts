import type { At, CloseRequest, ReportOf, RequestOf } from '../contract/activities.js';
import { INLINE_TEXT_LIMIT } from '../contract/input.js';
import type { TurnEnd, TurnResult } from '../contract/result.js';
import type { Profile } from '../contract/transcript.js';
import { resolveModel } from '../policy/model-names.js';
import { earlyEndNote, noteFor } from '../policy/prompts.js';
import { blocksOfTurn, sourcesOf } from '../policy/sources.js';
import { clip, clipToBytes, encodedBytes } from '../policy/text.js';
import { putText } from '../store/blobs.js';
import { lastTurnEnd } from '../store/conversations.js';
import { parseAnswer } from './answer-schema.js';
import { queueJob } from './job-queue.js';
import { append, joinedText, movedTo, profileOf, replyAt, saveProgress } from './records.js';
import { SessionHooks, SUBAGENT_TYPE } from './session-hooks.js';
import type { Step } from './step.js';

/** Runs the hooks that may reject the agent's "done". */
export async function reviewAnswer(
  { at, parts, blockedBefore }: RequestOf<'reviewAnswer'>,
  step: Step,
): Promise<ReportOf<'reviewAnswer'>> {
  const profile = await profileOf(step, at.profile);
  const hooks = new SessionHooks(step, profile, at);
  const fields = { stop_hook_active: blockedBefore, last_assistant_message: await joinedText(step, parts) };
  const { block, halt } = await (profile.parent === undefined
    ? hooks.decide('Stop', fields)
    : hooks.decide('SubagentStop', { ...fields, ...SUBAGENT_TYPE }));
  return { block: block === undefined ? undefined : clip(block, 10_000), halt };
}

/** Records how the turn ended, and returns that with the whole answer. */
export async function closeTurn(request: CloseRequest, step: Step): Promise<ReportOf<'closeTurn'>> {
  const { at, ending, progress } = request;
  const turn = progress.turns;
  const profile = await profileOf(step, at.profile);
  const text = await joinedText(step, request.parts);

  let { head } = at;
  if (ending.outcome !== 'answered') {
    ({ id: head } = await append(step, { head, key: `${at.key}.note` }, noteFor('notice', turn, earlyEndNote(ending))));
  }
  const { id, end } = await append(
    step,
    { ...at, head },
    { kind: 'turn_end', turn, end: await endOf(text, request, profile, step) },
  );
  await saveProgress(step, { head: id }, progress, end.outcome);
  step.feed.emit({ type: 'turn_end', turn, messageIds: progress.messageIds ?? [], end }, id);

  const here = { ...at, head: id };
  const hooks = new SessionHooks(step, profile, here);
  if (end.outcome === 'failed') await hooks.notify('StopFailure', { ...end.failure });
  const main = profile.parent === undefined;
  if (main && end.outcome === 'answered' && request.parts.length > 0) {
    await hooks.notify('MessageSent', { message: text });
    await queuePostTurnWork(here, end.model, profile, step);
  }
  const onCompletion = main ? await hooks.prepare('SessionEnd', { reason: 'other' }) : [];
  return { end, ...(await movedTo(step, id)), ...(onCompletion.length > 0 && { onCompletion }) };
}

export async function lastTurn({ at }: RequestOf<'lastTurn'>, step: Step): Promise<ReportOf<'lastTurn'>> {
  return { end: await lastTurnEnd(step.store, step.session, at.head) };
}

async function endOf(replyText: string, request: CloseRequest, profile: Profile, step: Step): Promise<TurnEnd> {
  const { ending, parts } = request;
  const summary = await withSources(request, step);
  const { text, ...overflow } = await inline(
    ending.outcome === 'answered' ? (ending.text ?? replyText) : replyText,
    step,
  );
  if (ending.outcome === 'failed') {
    const failure = { ...ending.failure, last_assistant_message: text || ending.failure.error_details };
    return { outcome: 'failed', text: '', ...overflow, failure, ...summary };
  }
  const result: TurnResult = { outcome: ending.outcome, text, ...overflow, ...summary };
  const schema = ending.outcome === 'answered' && parts.length > 0 ? profile.input.outputSchema : undefined;
  const checked = schema && parseAnswer(replyText);
  if (!checked || !('output' in checked)) return result;
  // The text and the object share one payload.
  if (encodedBytes(checked.output) <= INLINE_TEXT_LIMIT * 0.9) return { ...result, output: checked.output };
  return {
    ...result,
    warnings: [...(result.warnings ?? []), 'The answer is valid, but too large for `output`. Parse its text.'],
  };
}

async function withSources(
  { at, parts, progress, summary }: CloseRequest,
  step: Step,
): Promise<CloseRequest['summary'] & Pick<TurnResult, 'sources'>> {
  const answer = await Promise.all(parts.map((id) => replyAt(step, id)));
  const { items } = await step.conversations.at(step.session, at.head);
  const blocks = [...answer.flatMap(({ content }) => content), ...blocksOfTurn(items, progress.turns)];
  const { sources, leftOut } = sourcesOf(blocks, step.redact);
  if (sources.length === 0) return summary;
  if (leftOut === 0) return { ...summary, sources };
  const warning = `The result lists ${sources.length} of ${sources.length + leftOut} sources. The transcript has them all.`;
  step.feed.emit({ type: 'warning', message: warning }, `${at.key}.sources`);
  return { ...summary, sources, warnings: [...(summary.warnings ?? []), warning] };
}

async function inline(text: string, step: Step): Promise<Pick<TurnResult, 'text' | 'truncated' | 'textRef'>> {
  if (encodedBytes(text) <= INLINE_TEXT_LIMIT + 2) return { text };
  return {
    text: clipToBytes(text, INLINE_TEXT_LIMIT),
    truncated: true,
    textRef: await putText(step.store, step.session, text),
  };
}

async function queuePostTurnWork(at: At, sessionModel: string, { input }: Profile, step: Step): Promise<void> {
  if (input.bare || (input.mode ?? 'agent') !== 'agent') return;
  const { suggest, memory, model: named = sessionModel } = step.config.postTurn;
  const wanted = resolveModel(named, sessionModel);
  const model = step.catalogue.isEnabled(wanted) ? wanted : sessionModel;
  if (suggest) step.jobs.push(await queueJob(step, at, 'Suggest a next prompt', { kind: 'suggest', model }));
  if (memory) step.jobs.push(await queueJob(step, at, 'Save memories', { kind: 'remember', model }));
}
