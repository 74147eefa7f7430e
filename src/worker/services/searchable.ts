import type { Client } from '@temporalio/client';
import { searchKeys } from '../../contract/handlers.js';

const RECHECK_MS = 60_000;

/**
 * Whether the namespace has Perdure's search attributes: to set one that it lacks would fail every workflow task.
 * It asks by a query, since Temporal Cloud does not let a worker list them.
 */
export function searchableIn(client: Client): () => Promise<boolean> {
  const query = Object.values(searchKeys)
    .map(({ name }) => `${name} = 'probe'`)
    .join(' AND ');
  let checkedAt = -Infinity;
  let answer = Promise.resolve(false);
  return () => {
    if (Date.now() - checkedAt > RECHECK_MS) {
      checkedAt = Date.now();
      answer = client.connection
        .withDeadline(Date.now() + 3000, () => client.workflow.count(query))
        .then(
          () => true,
          () => false,
        );
    }
    return answer;
  };
}
