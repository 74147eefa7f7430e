import type { Activities } from '../contract/activities.js';
import { abandonCalls } from './abandon-calls.js';
import { addMessages } from './add-messages.js';
import { announce } from './announce.js';
import { callModel } from './call-model.js';
import { closeTurn, lastTurn, reviewAnswer } from './close-turn.js';
import { dropOldest, summarise } from './compact.js';
import { openSession, startOver } from './open-session.js';
import { runJob } from './run-job.js';
import { runTool } from './run-tool.js';
import { sendMessage } from './send-message.js';
import type { Services } from './services.js';
import { asActivity } from './step.js';

export function createActivities(services: Services): Activities {
  return {
    openSession: asActivity(services, openSession),
    reachHost: async () => ({}),
    addMessages: asActivity(services, addMessages),
    callModel: asActivity(services, callModel),
    runTool: asActivity(services, runTool),
    abandonCalls: asActivity(services, abandonCalls),
    summarise: asActivity(services, summarise),
    dropOldest: asActivity(services, dropOldest),
    reviewAnswer: asActivity(services, reviewAnswer),
    announce: asActivity(services, announce),
    describeModel: asActivity(services, async ({ model, fallbackModels }) => ({
      chain: await services.catalogue.chain(model, fallbackModels),
    })),
    startOver: asActivity(services, startOver),
    closeTurn: asActivity(services, closeTurn),
    lastTurn: asActivity(services, lastTurn),
    runJob: asActivity(services, runJob),
    sendMessage: asActivity(services, sendMessage),
  };
}
