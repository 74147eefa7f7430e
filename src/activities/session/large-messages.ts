/** A message can be 32 MB, and is several times that in memory while it is taken up. A worker takes up one such at a time. */
import PQueue from 'p-queue';
import type { InboxMessage } from '../../contract/activities.js';
import type { ActivityContext } from '../attempt.js';

const LARGE_BYTES = 256 * 1024;
const large = new PQueue({ concurrency: 1 });

export function oneLargeAtATime<Request extends { messages: InboxMessage[] }, Report>(
  takeUp: (request: Request, activity: ActivityContext) => Promise<Report>,
): typeof takeUp {
  return async (request, activity) => {
    if (!(await areLarge(request.messages, activity))) return takeUp(request, activity);
    return large.add(() => {
      activity.signal.throwIfAborted();
      return takeUp(request, activity);
    });
  };
}

async function areLarge(messages: InboxMessage[], { store, session }: ActivityContext): Promise<boolean> {
  let bytes = 0;
  for (const { textRef } of messages) {
    for await (const chunk of (textRef && (await store.getBlob(session, textRef))) || []) {
      bytes += chunk.length;
      if (bytes > LARGE_BYTES) return true;
    }
  }
  return false;
}
