/**
 * What surrounds every activity. `asActivity` gives each attempt its context and its `Feed`, keeps it alive with
 * heartbeats, and turns what it throws into a failure that is safe to record.
 */
import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import type { Client } from '@temporalio/client';
import type { LoadedConfig } from '../config/loaded.js';
import type { Job, Position, Progress } from '../contract/activities.js';
import type { EventBody, FeedEvent } from '../contract/events.js';
import type { Spend } from '../contract/models.js';
import type { Hooks } from '../hooks/index.js';
import type { Catalogue } from '../model/catalogue.js';
import type { ModelClient } from '../model/client.js';
import { clip, messageOf } from '../policy/text.js';
import { possibleSecretAtEnd, redactDeep } from '../secrets/index.js';
import type { Conversations } from '../store/conversations.js';
import { StoreError } from '../store/errors.js';
import type { Store } from '../store/store.js';
import { withAnySignal } from '../system/signals.js';
import type { Toolbox } from '../tools/index.js';
import type { ToolServices } from '../tools/tool.js';
import type { Installation } from '../workspace/index.js';

/** How often an activity may fail in a way that nobody foresaw before the turn does. */
const UNEXPECTED_FAILURES = 4;

/** One attempt at one activity. */
export interface ActivityContext extends Services {
  session: string;
  signal: AbortSignal;
  feed: Feed;
  /** Push here what the workflow should start in the background. */
  jobs: Job[];
}

/** The fields of a request that name its session, turn and step. */
interface Whereabouts {
  at?: Position;
  session?: string;
  turn?: number;
  progress?: Progress;
}

export function asActivity<Request extends object & Whereabouts, Report extends object>(
  services: Services,
  work: (request: Request, activity: ActivityContext) => Promise<Report>,
): (request: Request) => Promise<Report & { jobs?: Job[] }> {
  return async (request) => {
    const context = Context.current();
    // Background work runs in a workflow of its own, and so names its session.
    const session = request.session ?? context.info.workflowExecution?.workflowId ?? '';
    const telemetry = services.telemetry.within({
      session,
      turn: request.turn ?? request.progress?.turns,
      step: request.at?.step,
      attempt: context.info.attempt,
    });
    const local = { ...services, telemetry };
    const activity: ActivityContext = {
      ...local,
      session,
      signal: context.cancellationSignal,
      feed: new Feed(local, session),
      jobs: [],
    };
    const stopHeartbeats = keepAlive(context, services.store);
    try {
      const report = await work(request, activity);
      await activity.feed.close();
      return activity.jobs.length > 0 ? { ...report, jobs: activity.jobs } : report;
    } catch (error) {
      await activity.feed.close().catch(() => undefined);
      throw await failureFor(error, activity);
    } finally {
      await telemetry.flush();
      stopHeartbeats();
    }
  };
}

/** Whether the workflow called the attempt off, as against a timeout or a worker that stops. */
export function wasInterrupted(): boolean {
  return Context.current().cancellationDetails?.cancelRequested ?? false;
}

/** The caller's mistake: no retry can mend it. The `field` at fault goes in the details, where the service finds it. */
export function invalidInput(message: string, field?: string): ApplicationFailure {
  return ApplicationFailure.nonRetryable(message, 'InvalidInput', ...(field ? [{ field }] : []));
}

/** Aborts with the attempt, or as soon as the worker drains. */
export function untilDrained<T>(activity: ActivityContext, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  return withAnySignal([activity.signal, activity.draining], work);
}

/** No cause or stack goes along: either could hold a secret, or be too large for history. */
async function failureFor(error: unknown, activity: ActivityContext): Promise<Error> {
  if (error instanceof ApplicationFailure) return error;
  if (activity.signal.aborted && wasInterrupted()) return new CancelledFailure('Interrupted.');
  if (activity.signal.aborted || activity.draining.aborted) {
    return ApplicationFailure.create({
      message: 'The worker let go of this attempt.',
      type: 'WorkerStopped',
      nextRetryDelay: 100,
    });
  }
  const message = clip(activity.redact(messageOf(error)), 2000);
  // An outage of the store is waited out, however long it lasts.
  const nonRetryable = error instanceof StoreError ? error.permanent : await recordUnexpected(message, activity);
  return ApplicationFailure.create({ message, type: error instanceof Error ? error.name : 'Error', nonRetryable });
}

/** Tells watchers, and returns whether to give up. The count is in the store, since crashes raise `attempt` too. */
async function recordUnexpected(message: string, activity: ActivityContext): Promise<boolean> {
  const { activityType, activityId, workflowExecution } = Context.current().info;
  const key = `${workflowExecution?.runId}-${activityId}.unexpected`;
  try {
    let count = 1;
    while (!(await activity.store.putOnce(activity.session, `${key}-${count}`, { message })).won) count++;
    activity.feed.emit({
      type: 'warning',
      message: `${activityType} failed (${count} of ${UNEXPECTED_FAILURES}): ${message}`,
    });
    await activity.feed.close();
    return count >= UNEXPECTED_FAILURES;
  } catch {
    // The store is away as well, which may be the cause.
    return false;
  }
}

/**
 * An attempt's heartbeats. Temporal tells of a cancellation only in a heartbeat's reply, and each heartbeat is a write
 * that Temporal Cloud bills. So they are few, and the workflow asks for one more, through the store, when it cancels.
 * That notice decides nothing: if it is lost the next heartbeat serves, and if it is stale nothing happens.
 */

/** The share of the heartbeat timeout between two heartbeats, so that one may go missing. */
const PACE = 0.4;

/** Sends heartbeats from a timer, since a thinking model or a quiet command is silent. Returns the way to stop. */
function keepAlive(context: Context, store: Store): () => void {
  const { heartbeatTimeoutMs, workflowExecution } = context.info;
  if (!heartbeatTimeoutMs) return () => {};
  const beat = (): void => context.heartbeat();
  const timer = setInterval(beat, heartbeatTimeoutMs * PACE);
  const stopListening = store.listen(workflowExecution?.runId ?? '', beat);
  return () => {
    clearInterval(timer);
    stopListening();
  };
}

/** Makes every running activity of the calling workflow send a heartbeat now. */
export async function deliverCancellation(store: Store): Promise<object> {
  await store.notify(Context.current().info.workflowExecution?.runId ?? '');
  return {};
}

/** What a worker gives its activities. */
export interface Services extends ToolServices, Installation {
  loaded: LoadedConfig;
  /** The operator's rules and matchers that match nothing on this worker. Each new session is told of them. */
  guardWarnings: string[];
  conversations: Conversations;
  model: ModelClient;
  catalogue: Catalogue;
  toolbox: Toolbox;
  hooks: Hooks;
  telemetry: Telemetry;
  temporal: Client;
  /** Set where other workers on the queue cannot see this one's workspaces. */
  hostQueue?: string;
  /** Aborts when the worker begins to stop. Work that another worker can pick up should let go at once. */
  draining: AbortSignal;
  /** Whether the namespace has Perdure's search attributes. */
  searchable(): Promise<boolean>;
  /** Runs a model request within the worker's caps on concurrency and rate. */
  throttle<T>(signal: AbortSignal, request: () => Promise<T>): Promise<T>;
}

/** One attempt at one activity, and where in its session that is. */
export interface Attempt {
  session: string;
  /** Set where the request says. */
  turn?: number;
  step?: number;
  attempt: number;
}

/** Logs, metrics and spans. Only activities report, so a replay counts nothing twice. */
export interface Telemetry {
  /** The same, for what happens in one attempt at one activity. */
  within(attempt: Attempt): Telemetry;
  event(event: EventBody): void;
  request(request: { model: string; outcome: string; spend: Spend; durationMs: number }): void;
  /** Lets the attempt's spans leave before it reports, so that a crash loses none of finished work. It never throws. */
  flush(): Promise<void>;
}

/** Short enough for streamed text to look live. */
const WATCHED_BATCH_MS = 60;
const UNWATCHED_BATCH_MS = 1000;

type LiveText = Extract<EventBody, { type: 'delta' | 'tool_output' }>;

/**
 * The writing end of a session's feed of live events.
 *
 * Invariant: an activity reports only once its events are published, so watchers never hear of a later step first.
 * - Death before a batch is published loses that batch. The retry emits again what matters, and live text is provisional.
 * - Death after it leaves the retry to publish the same events again. Those carry an id, by which readers skip the copy.
 * One attempt's way into the session's feed: ordered, batched and free of secrets.
 */
export class Feed {
  #batch: FeedEvent[] = [];
  #text?: LiveText;
  #timer?: NodeJS.Timeout;
  #published: Promise<void> = Promise.resolve();

  constructor(
    private readonly services: Services,
    private readonly session: string,
  ) {}

  /** Give an `id` if another attempt could emit the same event. */
  emit(event: EventBody, id?: string): void {
    this.#queueText();
    this.services.telemetry.event(this.#queue(event, id));
    this.#schedule();
  }

  /** Joins pieces of live text into one event. */
  stream(piece: LiveText): void {
    if (this.#text && sourceOf(this.#text) !== sourceOf(piece)) this.#queueText();
    this.#text = { ...piece, text: (this.#text?.text ?? '') + piece.text };
    this.#schedule();
  }

  /** Publishes what is left. Throws if the store is away, so that the attempt is made again. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    this.#queueText();
    await this.#published;
    if (this.#batch.length > 0) await this.services.store.publish(this.session, this.#batch.splice(0));
  }

  #queue(event: EventBody, id?: string): EventBody {
    const safe = redactDeep(event, this.services.redact);
    this.#batch.push({ ...safe, at: Date.now(), id });
    return safe;
  }

  /** With `midStream`, an end that could be the start of a secret waits for the next piece. */
  #queueText(midStream = false): void {
    if (!this.#text) return;
    const text = this.services.redact(this.#text.text);
    const ready = text.length - (midStream ? possibleSecretAtEnd(text, this.services.loaded.secrets) : 0);
    if (ready > 0) this.#queue({ ...this.#text, text: text.slice(0, ready) });
    this.#text = ready < text.length ? { ...this.#text, text: text.slice(ready) } : undefined;
  }

  /** Batches end at the same moments in all feeds, so that the store can write them together. */
  #schedule(): void {
    if (this.#timer) return;
    const period = this.services.store.isWatched(this.session) ? WATCHED_BATCH_MS : UNWATCHED_BATCH_MS;
    this.#timer = setTimeout(
      () => {
        this.#timer = undefined;
        this.#queueText(true);
        this.#published = this.#published.then(() => this.#publish());
      },
      period - (Date.now() % period),
    );
  }

  /** A store that is briefly away must not break a stream: the events wait for the next try. */
  async #publish(): Promise<void> {
    const batch = this.#batch.splice(0);
    if (batch.length === 0) return;
    await this.services.store.publish(this.session, batch).catch(() => {
      this.#batch = [...batch, ...this.#batch];
      // A quiet command may emit nothing more for a long time.
      this.#schedule();
    });
  }
}

function sourceOf(piece: LiveText): string {
  return piece.type === 'delta' ? piece.kind : piece.callId;
}
