// Starts a session with nothing but Temporal's client. Run `perdure worker` first.
//   node examples/temporal-client.mjs "What is in this folder?" [task queue]
import { randomUUID } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';

const [prompt = 'Say hello.', taskQueue = 'perdure'] = process.argv.slice(2);
const connection = await Connection.connect({ address: process.env.TEMPORAL_ADDRESS ?? '127.0.0.1:7233' });

const result = await new Client({ connection }).workflow.execute('agentSession', {
  workflowId: randomUUID(),
  taskQueue,
  args: [{ prompt, workspace: '.' }],
  staticSummary: prompt.slice(0, 50),
});
console.log(result.text);
await connection.close();
