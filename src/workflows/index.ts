/**
 * The entry point of the workflow bundle. Each export is a workflow type.
 * All workflows of a worker share one copy of this code, so no module that it imports may keep state.
 */
export { agentSession } from './agent-session.js';
export { backgroundJob } from './jobs.js';
export { scheduledMessage } from './scheduled-message.js';
