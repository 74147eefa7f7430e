/**
 * The activities: everything that a session does to the world. They decide nothing, and report to the workflow.
 *
 * Each subfolder holds the activities of one subject. Begin with `attempt`,
 * which surrounds every activity, and then read `model` and `tools`: a plain step is one activity of each.
 *
 * An activity may run more than once. Each therefore writes under the key of its request, and looks there first.
 */

import type { Activities } from '../contract/activities.js';
import { resolveModel } from '../contract/model-names.js';
import type { Services } from './attempt.js';
import { asActivity, deliverCancellation } from './attempt.js';
import { listChanges, serveFiles } from './checkpoints.js';
import { dropOldest, summarise } from './compaction/index.js';
import { runJob, sendMessage } from './jobs/index.js';
import { callModel } from './model/index.js';
import { moveSession, unlessMoved } from './placement/move.js';
import { keepMoveNote } from './placement/move-note.js';
import { addMessages } from './session/add-messages.js';
import { announce } from './session/announce.js';
import { closeTurn, lastTurn, reviewAnswer } from './session/close-turn.js';
import { recordFailedOpen } from './session/failed-open.js';
import { openSession, startOver } from './session/index.js';
import { oneLargeAtATime } from './session/large-messages.js';
import { abandonCalls, awaitCommand, runTool } from './tools/index.js';

export function createActivities(services: Services): Activities {
  return {
    openSession: asActivity(services, openSession),
    recordFailedOpen: asActivity(services, oneLargeAtATime(recordFailedOpen)),
    reachHost: async () => ({}),
    deliverCancellation: () => deliverCancellation(services.store),
    addMessages: asActivity(services, unlessMoved(oneLargeAtATime(addMessages))),
    callModel: asActivity(services, callModel),
    runTool: asActivity(services, unlessMoved(runTool)),
    abandonCalls: asActivity(services, unlessMoved(abandonCalls)),
    awaitCommand: asActivity(services, awaitCommand),
    summarise: asActivity(services, unlessMoved(summarise)),
    dropOldest: asActivity(services, unlessMoved(dropOldest)),
    reviewAnswer: asActivity(services, unlessMoved(reviewAnswer)),
    announce: asActivity(services, announce),
    describeModel: asActivity(services, async ({ model, beside, fallbackModels }) => {
      const modelId = resolveModel(model, beside);
      return { modelId, chain: await services.catalogue.chain(modelId, fallbackModels) };
    }),
    startOver: asActivity(services, unlessMoved(startOver)),
    listChanges: asActivity(services, unlessMoved(listChanges)),
    moveSession: asActivity(services, moveSession),
    leaveNote: asActivity(services, keepMoveNote),
    serveFiles: asActivity(services, serveFiles),
    closeTurn: asActivity(services, closeTurn),
    lastTurn: asActivity(services, lastTurn),
    runJob: asActivity(services, runJob),
    sendMessage: asActivity(services, sendMessage),
  };
}
