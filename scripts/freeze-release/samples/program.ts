// A user's program, which names every export. It is compiled and never run.
import Anthropic from '@anthropic-ai/sdk';
import {
  type ConnectOptions,
  connect,
  createWorker,
  defineTool,
  type PerdureClient,
  type PerdureWorker,
  type Receipt,
  type SessionEvent,
  type SessionInput,
  type SessionStatus,
  type StopFailure,
  StopFailureError,
  type TurnResult,
  type WorkerOptions,
} from 'perdure';
import {
  type RecordedRequest,
  type Reply,
  type Script,
  type ScriptedEndpoint,
  type ScriptedEndpointOptions,
  type ScriptedRequest,
  startScriptedEndpoint,
} from 'perdure/testing';
import { z } from 'zod';

const reply: Reply = { text: 'Adding.', calls: [{ name: 'add', input: { a: 1, b: 2 } }] };
const script: Script = ({ step, lastText }: ScriptedRequest) => (step === 0 ? reply : lastText);
const rules: ScriptedEndpointOptions = { script, models: { small: { window: 20_000 } } };
const endpoint: ScriptedEndpoint = await startScriptedEndpoint(rules);

const add = defineTool({
  name: 'add',
  description: 'Adds two numbers.',
  input: z.object({ a: z.number(), b: z.number() }),
  readOnly: true,
  run: ({ a, b }, { idempotencyKey }) => `${idempotencyKey.trim()}: ${(a + b).toFixed()}`,
});

const common: ConnectOptions = { taskQueue: 'sums', configFile: false, config: { maxSteps: 5 } };
const options: WorkerOptions = {
  ...common,
  tools: [add],
  hooks: [{ event: 'Stop', run: (input, { signal }) => signal.aborted || input.session_id.length }],
  anthropic: new Anthropic({ baseURL: endpoint.url, apiKey: 'dummy' }),
};
const worker: PerdureWorker = await createWorker(options);
const running: Promise<void> = worker.run();

const client: PerdureClient = await connect(common);
const input: SessionInput = { prompt: 'Add.', workspace: '.', budget: { turn: { steps: 3 } } };
const receipt: Receipt = await client.start(input, { sessionId: 'sum', attachments: ['numbers.csv'] });

const describe = (event: SessionEvent): string => (event.type === 'tool_start' ? event.label : event.cursor);
for await (const event of client.events('sum', { cursor: receipt.cursor })) console.log(describe(event));

const status: SessionStatus = await client.status('sum');
for (const { id } of status.pendingApprovals) await client.approve('sum', { id, allow: true });
try {
  const result: TurnResult = await client.result(receipt);
  console.log(result.text.trim(), result.costUsd.toFixed(2));
} catch (error) {
  if (!(error instanceof StopFailureError)) throw error;
  const failure: StopFailure = error;
  console.log(failure.error === 'max_steps', error.turn.steps);
}

const requests: RecordedRequest[] = endpoint.requests;
console.log(requests.length);
worker.shutdown();
await Promise.all([running, client.close(), endpoint.close()]);
