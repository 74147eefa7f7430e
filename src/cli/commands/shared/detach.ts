/** How a command with `--detach` takes its leave. */

import { failedToOpen } from '../../../contract/result.js';
import type { Receipt } from '../../../service/index.js';
import { EXIT } from '../../exit.js';
import type { OutputFlags } from '../../flags.js';
import { sessionLine } from '../../local.js';
import type { Runner } from '../../runner/runner.js';
import { print, say, warn } from '../../terminal/print.js';
import { printableJson, quoted } from '../../terminal/style.js';

/** A slow hook or server at the start of a session holds the command no longer than this. */
const OPENING_MS = 30_000;

/**
 * Waits for the first request to the model. By then the worker has accepted the session's input, or this throws its
 * refusal, and other commands can find the session.
 */
export async function untilUnderWay({ service, broken }: Runner, receipt: Receipt): Promise<void> {
  const { sessionId, cursor } = receipt;
  const signal = AbortSignal.timeout(OPENING_MS);
  const opening = async (): Promise<void> => {
    for await (const event of service.events(sessionId, { cursor, signal })) {
      if (event.type === 'warning') warn(event.message);
      if (event.type === 'request' || (event.type === 'turn_end' && !failedToOpen(event.end))) return;
    }
    if (signal.aborted) warn('The session is still starting.');
    // It throws if the workflow failed before its first request.
    else await service.turnEnd({ sessionId }, signal);
  };
  await Promise.race([opening(), broken]);
}

/** Returns the exit code. */
export async function printDetached(sessionId: string, { outputFormat = 'text' }: OutputFlags): Promise<number> {
  say(await sessionLine(sessionId));
  say(`It goes on in the background. To follow it: perdure watch ${quoted(sessionId)}`);
  print(outputFormat === 'text' ? sessionId : printableJson({ type: 'detached', sessionId }));
  return EXIT.ok;
}
