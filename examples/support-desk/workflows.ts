// Your workflows file. The re-export gives the worker Perdure's workflows too.
import { startSession } from 'perdure/workflow';

export * from 'perdure/workflow';

export interface Ticket {
  id: string;
  text: string;
}

export interface Verdict {
  action: 'refunded' | 'answered';
  note: string;
}

const outputSchema = {
  type: 'object',
  properties: { action: { enum: ['refunded', 'answered'] }, note: { type: 'string' } },
  required: ['action', 'note'],
};

/** Gives each ticket to an agent of its own, all at once. */
export function handleTickets(tickets: Ticket[]): Promise<Verdict[]> {
  return Promise.all(tickets.map(handleTicket));
}

async function handleTicket({ id, text }: Ticket): Promise<Verdict> {
  const session = await startSession<Verdict>({ prompt: text, outputSchema }, { workflowId: id });
  for await (const request of session.requests()) {
    if (request.type === 'approval') await session.approve({ id: request.id, allow: request.tool === 'Refund' });
    else await session.answer({ id: request.id, text: 'Use your own judgement.' });
  }
  const result = await session.result();
  return result.outcome === 'answered' ? result.output : { action: 'answered', note: 'Somebody interrupted it.' };
}
