// Three agents as steps of one workflow, whose worker is killed half way. The model is scripted.
// Compile this folder, and give main.js the address of a Temporal server. Set OTEL_EXPORTER_OTLP_ENDPOINT for traces.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { startScriptedEndpoint } from 'perdure/testing';
import type { handleTickets } from './workflows.js';

const address = process.argv[2] ?? '127.0.0.1:7233';
const batch = `tickets-${randomUUID().slice(0, 8)}`;
const tickets = ['Order A-17 came broken.', 'When do you open?', 'Do you ship abroad?'].map((text, index) => ({
  id: `${batch}-${index + 1}`,
  text,
}));

const model = await startScriptedEndpoint({
  script({ text, results: [result] }) {
    if (result) return JSON.stringify({ action: 'refunded', note: result.text });
    if (text.includes('A-17')) return { calls: [{ name: 'Refund', input: { order: 'A-17' } }] };
    return JSON.stringify({ action: 'answered', note: text.includes('abroad') ? 'We do.' : 'At nine.' });
  },
});

function startWorker(): ChildProcess {
  const env = { ...process.env, ANTHROPIC_BASE_URL: model.url, ANTHROPIC_API_KEY: 'dummy' };
  const program = fileURLToPath(new URL('./worker.js', import.meta.url));
  return spawn(process.execPath, [program, address], { env, stdio: ['ignore', 'ignore', 'inherit'] });
}

async function stop(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (child.kill(signal)) await once(child, 'exit');
}

let worker = startWorker();

/** The billing service's activity. The agents' worker dies while it runs. */
async function refund({ order }: { order: string }): Promise<string> {
  await stop(worker, 'SIGKILL');
  console.log(`Killed the worker while refunding ${order}.`);
  worker = startWorker();
  return `Refunded ${order}.`;
}

try {
  const connection = await NativeConnection.connect({ address });
  const billing = await Worker.create({ connection, taskQueue: 'billing', activities: { refund } });
  const client = new Client({ connection: await Connection.connect({ address }) });
  const verdicts = await billing.runUntil(
    client.workflow.execute<typeof handleTickets>('handleTickets', {
      workflowId: batch,
      taskQueue: 'support',
      args: [tickets],
    }),
  );
  for (const { action, note } of verdicts) console.log(`${action}: ${note}`);
  await Promise.all([connection.close(), client.connection.close()]);
} finally {
  await stop(worker, 'SIGTERM');
  await model.close();
}
