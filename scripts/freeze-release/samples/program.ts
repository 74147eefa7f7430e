// A user's program, which names every export. It is compiled and never run.
import Anthropic from '@anthropic-ai/sdk';
import { Worker } from '@temporalio/worker';
import {
  type AnyCopy,
  activityTool,
  type ChannelAdapter,
  ChannelError,
  type ConnectOptions,
  connect,
  createWorker,
  type Diff,
  defineTool,
  type Moved,
  type PerdureClient,
  PerdurePlugin,
  type PerdureWorker,
  type PluginOptions,
  type Receipt,
  type SessionEvent,
  type SessionInput,
  type SessionStatus,
  type StopFailure,
  StopFailureError,
  type TurnResult,
  type Undone,
  type WorkerOptions,
  workflowTool,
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
import {
  StopFailureError as ChildFailure,
  type ChildSession,
  type PendingApproval,
  type PendingQuestion,
  type SessionOptions,
  type SessionRequest,
  type SessionResult,
  startSession,
} from 'perdure/workflow';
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

const order = { description: 'For an order.', input: z.object({ id: z.string() }), taskQueue: 'orders' };
const lookUp = activityTool({ ...order, name: 'lookUp', startToCloseTimeout: '30s' });
const audit = workflowTool({ ...order, name: 'audit', parentClosePolicy: 'ABANDON' });

const common: ConnectOptions = { taskQueue: 'sums', configFile: false, config: { maxSteps: 5 } };
const options: AnyCopy<WorkerOptions> = {
  ...common,
  tools: [add, lookUp, audit],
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

await client.answer('sum', 'North');
const diff: Diff = await client.diff('sum', { from: 1, to: 2 });
const undone: Undone = await client.undo(await client.fork('sum', { files: true }), { to: 0, force: true });
const moved: Moved = await client.move('sum');
console.log(diff.patch.byteLength, undone.restored.join(), moved.hostQueue.trim());

const joining: PluginOptions = { configFile: false, tools: [add] };
await Worker.create({ taskQueue: 'orders', workflowsPath: 'workflows.js', plugins: [new PerdurePlugin(joining)] });

export const adapter: ChannelAdapter = {
  check: async () => 'memo',
  async listen({ connected, receive }, signal) {
    connected();
    const from = { id: '1', chat: { id: 'lobby' }, sender: { id: '42' } };
    if (!signal.aborted) await receive({ kind: 'click', ...from, payload: 'yes' });
  },
  download: async ({ ref }) => Buffer.from(ref),
  fits: (markdown) => markdown.length < 2000,
  send: async (chat, { key, markdown }) => `${chat.id} ${key} ${markdown}`,
  edit: async () => {},
  sendFile: () => Promise.reject(new ChannelError('No files.', { permanent: true })),
};

export async function parentWorkflow(childOptions: SessionOptions): Promise<number | undefined> {
  const session: ChildSession<{ sum: number }> = await startSession<{ sum: number }>(input, childOptions);
  await session.send('Add more.');
  const allow = ({ id }: PendingApproval) => session.approve({ id, allow: true });
  const answer = ({ id }: PendingQuestion) => session.answer({ id, text: 'North' });
  const settle = (request: SessionRequest) => (request.type === 'question' ? answer(request) : allow(request));
  for await (const request of session.requests()) await settle(request);
  try {
    const result: SessionResult<{ sum: number }> = await session.result();
    return result.output?.sum;
  } catch (error) {
    if (error instanceof ChildFailure && error.error === 'max_steps') return undefined;
    throw error;
  }
}

const requests: RecordedRequest[] = endpoint.requests;
console.log(requests.length);
worker.shutdown();
await Promise.all([running, client.close(), endpoint.close()]);
