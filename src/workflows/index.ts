/**
 * The workflows: every decision that a session makes. Begin with `agent-session.ts`, its main loop, and `state.ts`, all
 * that it knows. `turn` holds the way from a message to an answer, `calls` the tool calls on that way, and
 * `placement` the choice of a worker for each activity.
 *
 * This is the entry point of the workflow bundle, and each export is a workflow type. All workflows of a worker share one
 * copy of this code, so no module that it imports may keep state.
 */
export { agentSession } from './agent-session.js';
export { subagentTether } from './calls/subagents.js';
export { channelConnection, chatRelay } from './chats.js';
export { backgroundJob, fileRequest, scheduledMessage } from './jobs.js';
