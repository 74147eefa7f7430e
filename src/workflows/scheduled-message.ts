import { workflowInfo } from '@temporalio/workflow';
import type { SessionInput } from '../contract/input.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../contract/settings.js';
import { perform } from './perform.js';

/** One firing of a schedule whose runs share a conversation: it sends the prompt to that session. */
export async function scheduledMessage(session: string, { prompt = '', ...input }: SessionInput): Promise<void> {
  const message = { id: workflowInfo().firstExecutionRunId, text: prompt, delivery: 'queue' as const };
  await perform('sendMessage', { session, input, message }, prompt, { heartbeatSeconds: DEFAULT_HEARTBEAT_SECONDS });
}
