import { offload } from '../../tools/data/offload.js';
import type { ActivityContext } from './context.js';

/** Context layer 0: text past `limit` bytes is stored whole and replaced by a preview. */
export async function offloadIfLarge(
  activity: ActivityContext,
  text: string,
  limit: number,
): Promise<{ text: string; dataRef?: string }> {
  const { bytes, ...result } = await offload(
    activity.store,
    activity.session,
    text,
    limit,
    activity.config.context.previewRows,
  );
  if (result.dataRef) activity.feed.emit({ type: 'offloaded', dataRef: result.dataRef, bytes });
  return result;
}
