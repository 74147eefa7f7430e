/** One pass toward the next reply: take up steering, check the limits, add notes, fit the context, ask, and apply the decision. */
import type { ModelReport, NewHead, ReplyReport, ReportOf } from '../../contract/activities.js';
import type { EventBody } from '../../contract/events.js';
import type { Recovery } from '../../contract/result.js';
import type { Repair, UserItem } from '../../contract/transcript.js';
import { isCompactable, planFit } from '../../policy/context-budget.js';
import { nextDelivery } from '../../policy/inbox.js';
import { recoveryLabel } from '../../policy/labels.js';
import { continueAgainPrompt, noteFor, recoveryPrompt, stopHookPrompt } from '../../policy/prompts.js';
import { comeBack, decideWithCoolDown, isTrying } from '../../policy/recovery/come-back.js';
import { hasFallback, mayNudge, type NextStep } from '../../policy/recovery/index.js';
import { maxTokensFor } from '../../policy/recovery/output-budget.js';
import { allowanceFor, ONE_TRY } from '../../policy/recovery/retry.js';
import { addSpend } from '../../policy/spend.js';
import { grouped } from '../../policy/text.js';
import { enforceBudget } from '../budget.js';
import { patched } from '../patches.js';
import type { Session } from '../session.js';
import type { Turn } from '../state.js';
import { runCommand } from './commands.js';
import { compact, compactToFit, recordRecovery } from './compaction.js';
import { assignToTurn, deliver, takeDueNotes, tell } from './delivery.js';

export async function takeStep(session: Session, turn: Turn): Promise<void> {
  const { inbox, settings, size, floor: baseline } = session.state;
  if (turn.steps >= settings.maxSteps) {
    const advice = session.state.parent === undefined ? ' Send a message to go on.' : '';
    return session.fail('max_steps', `The turn reached maxSteps, ${grouped(settings.maxSteps)}.${advice}`);
  }
  const { messages, command } = (!turn.midReply && nextDelivery(inbox.waiting, true)) || {};
  if (messages) {
    // Steering that an interrupt keeps from the conversation stays in the inbox.
    if (command || (await deliver(session, messages))) assignToTurn(session, turn, messages);
    if (command?.name === 'stop') session.endTurn({ outcome: 'interrupted' });
    if (command) await runCommand(session, turn, command);
    return;
  }
  if (!enforceBudget(session)) return;
  const notes = turn.midReply ? [] : takeDueNotes(session.state, turn);
  if (notes.length > 0) return tell(session, notes);
  const back = turn.midReply ? undefined : comeBack(session.state.recovery, Date.now());
  if (back && patched('come-back')) {
    session.state.recovery = back.state;
    return apply(session, turn, { type: 'resend', recovery: back.recovery }, undefined);
  }

  const { id, window } = session.model;
  const fit = planFit(size, session.model, settings.context, baseline);
  if (fit.type === 'send') return requestReply(session, turn, fit.clear);
  // A summary can wait for the end of a pause. Only a window with no room left cannot.
  if (fit.type === 'compact' && fit.how === 'summary' && turn.paused && patched('no-summary-in-a-pause'))
    return requestReply(session, turn, session.model.clearing && settings.context.clearing ? size.cleared : 0);
  if (fit.type === 'compact')
    return fit.how === 'summary' ? compact(session, turn, fit.how) : compactToFit(session, turn);
  fit.type satisfies 'hopeless';
  session.fail(
    'context_overflow',
    `The system prompt and tools take ${grouped(size.fixed)} tokens, and the window of ${id} is ${grouped(window)}. Use fewer tools or a larger model.`,
  );
}

async function requestReply(session: Session, turn: Turn, clear: number): Promise<void> {
  const { state, model } = session;
  const { ladder, retry, context } = state.settings;
  const maxTokens = maxTokensFor(ladder, state.recovery.rung, model, state.size.tokens);
  const effort = state.recovery.used.lowerEffort ? 'low' : state.settings.effort;
  const request = {
    at: session.at(),
    progress: session.progress(),
    model: model.id,
    maxTokens,
    effort,
    window: model.window,
    clear,
    parts: turn.parts,
    mayAskAgain: turn.parts.length > 0 ? mayNudge(state.recovery) : undefined,
    longCache: state.longCacheCredit > 0 || undefined,
    allowance: isTrying(state.recovery) ? ONE_TRY : allowanceFor(retry, hasFallback(state.recovery)),
  };
  const clearing = clear > state.size.cleared ? ` · clear ${grouped(clear)} old results` : '';
  const label = `${model.id} · ${grouped(maxTokens)} max${clearing}`;
  session.show('calling_model', label);
  turn.squeezes = 0;
  const report = await session.interruptible(() => session.perform('callModel', request, label));
  if (report) state.totals = addSpend(state.totals, report.spend);
  if (report?.kind === 'interrupted' && report.kept) keepText(session, turn, report.kept);
  if (!report || report.kind === 'interrupted') return;

  state.size = { ...state.size, tokens: countedTokens(report) ?? state.size.tokens };
  state.longCacheCredit = Math.max(0, state.longCacheCredit - report.spend.usage.cacheWriteTokens);
  const attempt = {
    ladder,
    maxTokens,
    contextTokens: state.size.tokens,
    compactable: isCompactable(state.size, model.window, context, state.floor),
    lowestEffort: effort === 'low',
  };
  const clock = { now: Date.now(), firstMs: retry.coolDownSeconds * 1000 };
  const { state: recovery, step } = decideWithCoolDown(state.recovery, report, attempt, clock);
  if (turn.ending && report.kind === 'reply' && report.end === 'cut_text') keepText(session, turn, report);
  if (turn.ending && step.type !== 'accept') return;
  state.recovery = recovery;
  await apply(session, turn, step, report.kind === 'reply' ? report : undefined);
  if (report.kind === 'error' && step.type === 'repair' && step.removed === 'web_search')
    await session.warn(`Web search is off for this conversation. The endpoint said: ${report.error.message}`);
}

/** What a reply had said when the turn ended stays in the conversation, so that the next turn can go on from it. */
function keepText(session: Session, turn: Turn, reply: NewHead): void {
  session.moveTo(reply);
  turn.parts = [...turn.parts, reply.head];
}

async function apply(session: Session, turn: Turn, step: NextStep, reply: ReplyReport | undefined): Promise<void> {
  const continues = step.type === 'tell' && step.recovery.type === 'continue';
  const withdrawn: EventBody[] = reply && !continues ? [{ type: 'retry', reason: '' }] : [];
  const announce = async (recovery: Recovery | undefined, append?: UserItem | Repair): Promise<void> => {
    const events: EventBody[] = recovery ? [...withdrawn, { type: 'recovery', recovery }] : withdrawn;
    if (recovery) recordRecovery(turn, recovery);
    const label = recovery ? recoveryLabel(recovery) : 'Drop the attempt';
    if (append) await session.append(label, append, events);
    else if (events.length > 0) await session.announce(label, events);
  };

  switch (step.type) {
    case 'accept':
      return reply && acceptReply(session, turn, reply);
    case 'resend':
      if (step.recovery.type === 'repair') session.state.clearingRefused = true;
      return announce(step.recovery);
    case 'tell': {
      if (reply && step.keepReply) {
        session.moveTo(reply);
        turn.parts = continues ? [...turn.parts, reply.head] : [];
        turn.midReply = continues;
      }
      turn.paused = false;
      const again = step.recovery.type === 'nudge' && turn.parts.length > 0;
      const text = again ? continueAgainPrompt : recoveryPrompt(step.recovery.type, reply?.invalid);
      return announce(step.recovery, noteFor(continues || again ? 'continue' : 'notice', session.state.turns, text));
    }
    case 'repair':
      return announce(step.recovery, { kind: 'repair', removed: step.removed, positions: step.positions });
    case 'compact':
      await announce(step.recovery);
      return turn.ending ? undefined : compact(session, turn, step.how);
    case 'fail':
      // The cut text is the failure's `last_assistant_message`, though it stays out of the conversation.
      if (reply) turn.parts = [...turn.parts, reply.head];
      session.fail(step.error, step.details, step.subtype);
      return announce(undefined);
    default:
      step satisfies never;
  }
}

/** The endpoint's own count of the request, where it gave one. */
function countedTokens(report: Exclude<ModelReport, { kind: 'interrupted' }>): number | undefined {
  if (report.kind === 'reply') return report.promptTokens || undefined;
  return report.error.type === 'too_long' ? report.error.tokens : undefined;
}

/** What follows a reply that the session keeps: its calls, or the Stop hooks and the end of the turn. */
async function acceptReply(session: Session, turn: Turn, reply: ReplyReport): Promise<void> {
  const { state } = session;
  session.moveTo(reply);
  state.totals = { ...state.totals, steps: state.totals.steps + 1 };
  turn.steps++;
  turn.paused = reply.end === 'paused' || reply.serverBusy === true;
  turn.midReply = turn.paused;
  turn.calls = reply.calls?.map((call) => ({ ...call, stage: { name: 'due' } }));
  // A pause in a continued answer does not lose its beginning.
  const goesOn = reply.end === 'paused' && turn.parts.length > 0;
  turn.parts = reply.end === 'answer' || goesOn ? [...turn.parts, reply.head] : [];
  if (reply.end !== 'answer' || turn.ending) return;

  if (reply.review && !(await passesStopHooks(session, turn))) return;
  if (!(await isBackedByFiles(session, turn))) return;
  if (reply.warning) await session.warn(reply.warning);
  session.endTurn({ outcome: 'answered' });
}

/**
 * The host may have been lost while the model was answering, and its last changes with it. So where a session moves by
 * itself, the answer waits for the turn's last checkpoint, and after a move the model is asked again.
 */
async function isBackedByFiles(session: Session, turn: Turn): Promise<boolean> {
  const { asksHostForChanges, hostLostSeconds } = session.state.settings;
  if (asksHostForChanges && hostLostSeconds !== undefined && turn.steps > 1) {
    turn.confirmed = await session.interruptible(() => listChanges(session));
    if (!turn.confirmed) return false;
  }
  if (!session.host.hasUntoldMove) return true;
  turn.confirmed = undefined;
  turn.parts = [];
  return false;
}

export function listChanges(session: Session): Promise<ReportOf<'listChanges'>> {
  return session.perform('listChanges', { at: session.at() }, 'Record and list the changed files');
}

async function passesStopHooks(session: Session, turn: Turn): Promise<boolean> {
  const { settings, turns } = session.state;
  session.show('running_hooks', 'Stop hooks');
  const request = { at: session.at(), parts: turn.parts, blockedBefore: turn.stopBlocks > 0 };
  const verdict = await session.interruptible(() => session.perform('reviewAnswer', request, 'Stop hooks'));
  if (!verdict) return false;
  if (verdict.halt !== undefined) await session.warn(verdict.halt);
  if (verdict.halt !== undefined || verdict.block === undefined) return true;

  if (turn.stopBlocks >= settings.maxStopBlocks) {
    await session.warn(
      `Stop hooks rejected the answer ${turn.stopBlocks} times, which is maxStopBlocks, and were then overridden.`,
    );
    return true;
  }
  turn.stopBlocks++;
  turn.parts = [];
  await session.append(`A Stop hook says: ${verdict.block}`, noteFor('hook', turns, stopHookPrompt(verdict.block)));
  return false;
}
