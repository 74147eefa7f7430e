import type { SubagentEnd } from '../../contract/activities.js';
import { getText } from '../../store/blobs.js';
import type { ActivityContext } from './context.js';

/** A report is already a digest, so more of it goes to the parent whole than of a tool's output. */
export const SUBAGENT_REPORT_BYTES = 32_768;

/** What the parent's model is told of a subagent that has ended. */
export async function subagentReport(
  { session, outcome, error }: SubagentEnd,
  { store }: ActivityContext,
): Promise<string> {
  if (outcome === 'failed') return `The subagent failed: ${error}`;
  if (outcome === 'interrupted') return 'The subagent was interrupted before it finished.';
  const record = await store.getSession(session);
  const last = record && (await store.getEntry(session, record.head));
  if (last?.kind !== 'turn_end') return 'The subagent finished, but its report is no longer in the store.';
  const { text, textRef } = last.end;
  return (textRef && (await getText(store, session, textRef))) ?? text;
}
