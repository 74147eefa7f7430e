/**
 * The real workflow on the real server, with scripted activities. The tests of a process share one worker, which finds
 * a script by the id of its workflow. There is no store, endpoint or workspace: a test reads what the workflow asked for.
 */
import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { NativeConnection, Worker, type WorkerOptions } from '@temporalio/worker';
import pino from 'pino';
import { expect, inject, onTestFinished, vi } from 'vitest';
import { settingsFor } from '../../src/activities/session/settings.js';
import { configSchema } from '../../src/config/schema.js';
import type { ModelChain, ReportOf, RequestOf, SessionWork } from '../../src/contract/activities.js';
import type { SessionStatus, TurnResult } from '../../src/contract/result.js';
import { NO_SPEND, NO_TOTALS } from '../../src/policy/spend.js';
import { dayOf, emptyWorkingSet } from '../../src/policy/working-set.js';
import { PREBUILT_BUNDLE } from '../../src/worker/bundle.js';
import { connectClient } from '../../src/worker/locate.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { historiesOf } from '../support/histories.js';
import { HAIKU, PATIENTLY, SONNET, uniqueId } from '../support/scripts.js';
import type { Call, Replies } from './script.js';

type Name = keyof SessionWork;
type Scripted = { [N in Name]?: (request: RequestOf<N>) => ReportOf<N> | Promise<ReportOf<N>> };

interface Options {
  /** For a test that stops and starts a worker of its own, with `workerOn`. */
  taskQueue?: string;
  replies?: Replies;
  /** The worker's config, of which the workflow gets its settings. */
  config?: object;
  /** What differs from an ordinary model, by id. */
  models?: Record<string, Partial<ModelChain[number]>>;
  /** Each is laid over the usual report of that activity. A subagent has its parent's. */
  activities?: { [N in Name]?: (request: RequestOf<N>) => Partial<ReportOf<N>> | Promise<Partial<ReportOf<N>>> };
}

/** What each reply and each summary costs. */
export const SPEND = { usage: { ...NO_SPEND.usage, inputTokens: 900, outputTokens: 100 }, costUsd: 0.25 };

const performers = new Map<string, (name: Name, request: unknown) => Promise<object>>();
const sharedQueue = uniqueId('queue');
logTemporalTo(pino({ level: 'silent' }));
const { address } = inject('temporal');
const connection = await NativeConnection.connect({ address });
const temporal = await connectClient({ address, namespace: 'default' });
// This worker ends with its process, after the last file.
void (await workerOn(sharedQueue)).run();

/** A session that is not started yet. */
export function session(options: Options = {}, id = uniqueId()) {
  const { taskQueue = sharedQueue } = options;
  const performed: { name: Name; request: any }[] = [];
  const usual = usualActivities(id, options);
  const handle = temporal.workflow.getHandle(id);
  performers.set(id, async (name, request: any) => {
    performed.push({ name, request });
    const [base, own] = [usual[name], options.activities?.[name]];
    if (!base && !own) throw ApplicationFailure.nonRetryable(`The activity ${name} has no script.`);
    return { ...(await base?.(request)), ...(await own?.(request)) };
  });

  const requests = <N extends Name>(name: N): RequestOf<N>[] =>
    performed.filter((each) => each.name === name).map(({ request }) => request);
  const status = () => handle.query<SessionStatus>('status');
  const until = (isReady: (status: SessionStatus) => unknown) =>
    vi.waitFor(
      async () => {
        const now = await status();
        if (!isReady(now)) throw new Error(`Still ${now.state}: ${now.detail}`);
        return now;
      },
      { ...PATIENTLY, interval: 50 },
    );
  const result = (): Promise<TurnResult> => handle.result();
  /** The StopFailure, with what the turn spent and tried. */
  async function failure() {
    const { cause } = await result().catch((error) => error);
    expect(cause?.type).toBe('StopFailure');
    return { ...cause.details[0], ...cause.details[1] };
  }
  async function start(input: object = {}, temporalOptions = {}) {
    const args = [{ prompt: 'Go.', ...input }];
    const { firstExecutionRunId } = await temporal.workflow.start('agentSession', {
      workflowId: id,
      taskQueue,
      args,
      ...temporalOptions,
    });
    const chain = temporal.workflow.getHandle(id, undefined, { firstExecutionRunId });
    // This fails if the workflow has closed, as most have.
    onTestFinished(() => chain.terminate().then(noop, noop));
  }
  return {
    id,
    taskQueue,
    client: { temporal },
    handle,
    start,
    result,
    failure,
    run: (input?: object) => start(input).then(result),
    fail: (input?: object) => start(input).then(failure),
    send: (text: string, more = {}) => handle.executeUpdate('send', { args: [{ id: uniqueId('m'), text, ...more }] }),
    approve: (answer: object) => handle.executeUpdate('approve', { args: [answer] }),
    answer: (answer: object) => handle.executeUpdate('answer', { args: [answer] }),
    status,
    until,
    inState: (name: SessionStatus['state']) => until(({ state }) => state === name),
    approval: async () => (await until((now) => now.pendingApprovals.length > 0)).pendingApprovals[0],
    histories: () => historiesOf(temporal.workflow, id),
    /** The activities that have begun, in order. */
    performed,
    requests,
    requested: (name: Name, count = 1) => vi.waitUntil(() => requests(name).length >= count, PATIENTLY),
    events: (type: string): any[] =>
      requests('announce').flatMap(({ events }) => events.filter((event) => event.type === type)),
    /** What the workflow itself has told the model. */
    notes: (): string[] =>
      requests('announce').flatMap(({ append }: any) => append?.content?.map(({ text }) => text) ?? []),
  };
}

function usualActivities(id: string, options: Options): Scripted {
  const { replies = ['Done.'], models = {} } = options;
  // No activity sends heartbeats of its own accord.
  const given: any = { version: 1, model: SONNET, fallbackModels: [HAIKU], ...options.config };
  const config = configSchema.parse({ ...given, worker: { heartbeatSeconds: 3600, ...given.worker } });
  const chainOf = ({ model, fallbackModels = [] }: RequestOf<'describeModel'>): ModelChain =>
    [...new Set([model, ...fallbackModels])].map((name) => ({
      ...{ id: name, window: 1_000_000, maxOutput: 128_000, clearing: true, thinks: true },
      ...models[name],
    }));
  const stored = new Map<string, { text: string; calls?: Call[] }>();
  const record: any = { id, revision: 1, title: '', turns: 0, totals: NO_TOTALS, messageIds: [], granted: [] };
  const size = { tokens: 1000, fixed: 1000, messages: 0, calls: 0, cleared: 0, clearable: 0, clearedTokens: 0 };
  const grown = ({ at }, tokens = size.tokens, messages = size.messages + 1) => ({
    head: at.key,
    size: { ...Object.assign(size, { tokens, messages }) },
  });
  const shrunk = (request) => grown(request, size.fixed, 1);
  let [asked, lastEnd] = [0, undefined];

  return {
    openSession: (request) => {
      const settings = settingsFor(request, { input: request.input } as any, record, { config } as any);
      return {
        ...{ kind: 'open', head: request.key, profile: request.key, size, record, warnings: [] },
        settings: { ...settings, searchable: true },
        chain: chainOf(settings),
        workingSet: emptyWorkingSet(dayOf(Date.now())),
      };
    },
    addMessages: (request) => ({ ...grown(request), added: request.messages.length }),
    async callModel(request) {
      const next = replies[Math.min(asked++, replies.length - 1)];
      const reply = typeof next === 'function' ? await next(request) : next;
      if (typeof reply !== 'string' && 'error' in reply) return { kind: 'error', error: reply.error, spend: NO_SPEND };
      const { text = '', calls, tokens, ...rest } = typeof reply === 'string' ? { text: reply } : reply;
      stored.set(request.at.key, { text, calls });
      return {
        ...{ kind: 'reply', end: calls ? 'calls' : 'answer', preview: text, hitWindow: false, spend: SPEND },
        promptTokens: size.tokens,
        ...grown(request, tokens),
        calls: calls?.map(({ label, parallel = false }) => ({ label, parallel })),
        ...rest,
      };
    },
    async runTool(request) {
      const { run, subagent } = stored.get(request.at.head).calls[request.index];
      if (subagent && !performers.has(subagent.session))
        session({ ...options, replies: subagent.replies }, subagent.session);
      const result = { kind: 'result', head: request.at.key, outcome: 'done', preview: '', tokens: 0 } as const;
      return { ...result, ...(await run?.(request)) };
    },
    abandonCalls: grown,
    summarise: (request) => ({ kind: 'compacted', spend: SPEND, ...shrunk(request) }),
    dropOldest: shrunk,
    startOver: shrunk,
    reviewAnswer: () => ({}),
    announce: (request) => (request.append ? grown(request) : {}),
    describeModel: (request) => ({ chain: chainOf(request) }),
    closeTurn({ at, progress, ending, parts, summary }) {
      Object.assign(record, progress, { messageIds: [...record.messageIds, ...progress.messageIds] });
      const text = parts.map((head) => stored.get(head).text).join('');
      lastEnd =
        ending.outcome === 'failed'
          ? { ...summary, ...ending, text: '', failure: { ...ending.failure, last_assistant_message: text } }
          : { ...summary, outcome: ending.outcome, text: (ending.outcome === 'answered' && ending.text) || text };
      return { head: at.key, size, end: lastEnd };
    },
    lastTurn: () => ({ end: lastEnd }),
  };
}

export function workerOn(taskQueue: string, options: Partial<WorkerOptions> = {}): Promise<Worker> {
  const running = new Set<Context>();
  return Worker.create({
    ...options,
    connection,
    taskQueue,
    workflowBundle: { codePath: PREBUILT_BUNDLE },
    maxHeartbeatThrottleInterval: 10,
    activities: {
      // Temporal tells an activity of its cancellation in the reply to a heartbeat.
      async deliverCancellation() {
        for (const context of running) context.heartbeat();
      },
      async default(request: { session?: string }) {
        const context = Context.current();
        const { activityType, workflowExecution } = context.info;
        // A job has a workflow of its own, and names its session.
        const perform = performers.get(workflowExecution.workflowId) ?? performers.get(request.session);
        running.add(context);
        context.heartbeat();
        return perform(activityType as Name, request).finally(() => running.delete(context));
      },
    },
  });
}

function noop(): void {}
