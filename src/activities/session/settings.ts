/** What the workflow needs to know of the worker's config, with the session's input laid over it. */
import type { OpenRequest, SessionSettings } from '../../contract/activities.js';
import { resolveModel } from '../../contract/model-names.js';
import type { Ladder } from '../../contract/settings.js';
import type { SessionRecord, SessionSpec } from '../../contract/transcript.js';
import { mergeBudget } from '../../policy/spend.js';
import type { ActivityContext } from '../attempt.js';

/** Pure generation tends to be long, and has no tool calls to waste on a cut. */
const DIRECT_FIRST_RUNG = 32_768;

export function settingsFor(
  request: OpenRequest,
  { input, checkpoints }: SessionSpec,
  earlier: SessionRecord | undefined,
  { config }: ActivityContext,
): Omit<SessionSettings, 'searchable'> {
  const mode = input.mode ?? 'agent';
  const pinned = input.maxOutputTokens ?? config.maxOutputTokens;
  const above = config.outputLadder.filter((rung) => rung === 'max' || rung > DIRECT_FIRST_RUNG);
  const ladder: Ladder =
    input.outputLadder ?? (mode === 'direct' ? [DIRECT_FIRST_RUNG, ...above] : config.outputLadder);
  const sessionBudget = mergeBudget(earlier?.learned?.budget ?? {}, request.input.budget);
  const model = request.input.model ?? earlier?.model ?? input.model ?? config.model;
  return {
    mode,
    model: request.parent ? resolveModel(model, request.parent.model) : model,
    fallbackModels: input.fallbackModels ?? config.fallbackModels,
    effort: input.effort ?? config.effort,
    ladder: pinned === undefined ? ladder : [pinned],
    maxSteps: input.maxSteps ?? config.maxSteps,
    budget: mergeBudget(config.budget, sessionBudget),
    retry: config.retry,
    context: { ...config.context, summaryInstructions: undefined },
    loops: config.loops,
    questionTimeoutSeconds: config.questionTimeoutSeconds,
    idleTimeout: request.input.idleTimeout,
    approvalTimeoutSeconds: config.permissions.approvalTimeoutSeconds,
    maxStopBlocks: config.maxStopBlocks,
    maxParallelSubagents: config.maxParallelSubagents,
    heartbeatSeconds: config.worker.heartbeatSeconds,
    mayLoseHost: true,
    hostLostSeconds: checkpoints === 'store' ? config.worker.hostLostSeconds : undefined,
    rolloverEvents: config.worker.rolloverEvents,
  };
}
