// A user's workflows file, for a worker that has the plugin.
import { proxyActivities } from '@temporalio/workflow';
import { StopFailureError, startSession } from '../../dist/workflow.js';

export * from '../../dist/workflow.js';

const { decide } = proxyActivities<{ decide(label: string): Promise<boolean> }>({ startToCloseTimeout: '1 minute' });
const outputSchema = { type: 'object', properties: { said: { type: 'string' } }, required: ['said'] };

/** One session for each prompt, all at once. */
export function fanOut(prompts: string[], input: object, prefix: string): Promise<unknown[]> {
  return Promise.all(
    prompts.map(async (prompt) => {
      const workflowId = `${prefix}-${prompt}`;
      const session = await startSession<{ said: string }>(
        { ...input, outputSchema, idleTimeout: 600 },
        { workflowId },
      );
      await session.send(prompt);
      await session.finish();
      for await (const request of session.requests()) {
        if (request.type === 'question') await session.answer({ id: request.id, text: 'Blue' });
        else if (prompt === 'stop') await session.interrupt();
        else await session.approve({ id: request.id, allow: await decide(request.label) });
      }
      return session.result().then(
        ({ outcome, output }) => output?.said ?? outcome,
        (error) => (error instanceof StopFailureError ? error.error : Promise.reject(error)),
      );
    }),
  );
}
