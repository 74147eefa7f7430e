import { offload } from '../tools/data/offload.js';
import type { Step } from './step.js';

/** Context layer 0: text past `limit` bytes is stored whole and replaced by a preview. */
export async function offloaded(step: Step, text: string, limit: number): Promise<{ text: string; dataRef?: string }> {
  const { bytes, ...result } = await offload(step.store, step.session, text, limit, step.config.context.previewRows);
  if (result.dataRef) step.feed.emit({ type: 'offloaded', dataRef: result.dataRef, bytes });
  return result;
}
