// A user's workflow, which has a session as its child. It answers one question and one approval, and leaves the next open.
import { startSession } from 'perdure/workflow';

export async function release(workflowId, taskQueue) {
  const session = await startSession({ workspace: '.', model: 'sonnet' }, { workflowId, taskQueue });
  await session.send('Ask and build.');
  for await (const { type, id, label } of session.requests()) {
    if (type === 'question') await session.answer({ id, text: 'North' });
    else if (label.includes('first')) await session.approve({ id, allow: false });
  }
  return session.result();
}
