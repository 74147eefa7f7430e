/** The permissions of one session: the operator's, tightened by the session's own input. */
import type { SessionSpec } from '../../contract/transcript.js';
import { Gate } from '../../tools/gate.js';
import type { ActivityContext } from './context.js';

export function gateOf(activity: ActivityContext, { workspace, input }: SessionSpec, granted: string[] = []): Gate {
  const { ask = [], deny = [] } = input.permissions ?? {};
  return new Gate(activity.loaded, workspace, { mode: input.permissionMode, ask, deny, granted });
}
