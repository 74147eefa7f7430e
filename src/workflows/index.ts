/** The entry point of the workflow bundle. Each export is a workflow type. */
export { agentSession } from './agent-session.js';
export { backgroundJob } from './jobs.js';
export { scheduledMessage } from './scheduled-message.js';
