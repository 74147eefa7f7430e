// A user's workflows file, for a worker that has none of Perdure's.
import { condition, defineQuery, defineSignal, setHandler } from '@temporalio/workflow';
import { type SessionInput, type SessionOptions, startSession } from '../../dist/workflow.js';

async function signalled(name: string): Promise<void> {
  let received = false;
  setHandler(defineSignal(name), () => {
    received = true;
  });
  await condition(() => received);
}

/** Completes when it is told to, whatever its session is doing. */
export async function parent(input: SessionInput, options: SessionOptions): Promise<void> {
  const session = await startSession(input, options);
  setHandler(defineQuery('pending'), () => session.pending.map(({ label }) => label));
  await signalled('close');
}

export async function review({ text }: { text: string }): Promise<object> {
  await signalled('close');
  return { reviewed: text };
}
