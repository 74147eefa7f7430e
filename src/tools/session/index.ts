/**
 * The tools that act on the session itself, and not on the world: it plans, waits, asks and delegates. All but
 * `TodoWrite` are parked in the workflow; `workflows/calls` has the other half of each.
 */
import type { Config } from '../../config/schema.js';
import type { ParkingTool, Tool } from '../tool.js';
import { askUserQuestion } from './ask-user-question.js';
import { sendMessageTool } from './send-message.js';
import { todoWrite } from './todo-write.js';
import { waitTool } from './wait.js';

export { agentTool } from './agent.js';

/** All but `Agent`. */
export function sessionTools({ maxWaitSeconds }: Config): (Tool | ParkingTool)[] {
  return [todoWrite, waitTool(maxWaitSeconds), askUserQuestion, sendMessageTool];
}
