/** Reading and writing a session's records from inside an activity. */

import { createHash } from 'node:crypto';
import type { NewHead, Position, Progress } from '../contract/activities.js';
import type { CallBlock } from '../contract/blocks.js';
import type { Entry, EntryBody, Item, SessionRecord, SessionSpec } from '../contract/transcript.js';
import { sizeOf, textOf } from '../conversation/index.js';
import { joinParts } from '../conversation/join-parts.js';
import { previewOf } from '../conversation/preview.js';
import { REMEMBERED_MESSAGE_IDS } from '../policy/inbox.js';
import { NO_TOTALS } from '../policy/spend.js';
import { grouped } from '../policy/text.js';
import { putText } from '../store/blobs.js';
import { StoreError } from '../store/errors.js';
import type { ActivityContext, Services } from './attempt.js';

export async function loadSpec(
  activity: ActivityContext,
  key: string,
  session = activity.session,
): Promise<SessionSpec> {
  return (await activity.store.getValue<SessionSpec>(session, key)) ?? missing(session, `profile ${key}`);
}

/** The record of a session that has no conversation yet. */
export function newRecord(id: string): Omit<SessionRecord, 'revision' | 'head' | 'updatedAt'> {
  return {
    id,
    title: '',
    state: 'new',
    turns: 0,
    totals: NO_TOTALS,
    messageIds: [],
    granted: [],
    createdAt: Date.now(),
  };
}

/** Writes the entry after `at.head`. If another attempt was first, its entry stands and is returned. */
export async function appendEntry<Body extends EntryBody>(
  activity: ActivityContext,
  at: { key: string; head: string | null },
  body: Body,
): Promise<Entry & Body> {
  return (await activity.store.putEntry(activity.session, {
    ...body,
    id: at.key,
    parent: at.head,
    at: Date.now(),
  })) as Entry & Body;
}

/** What an earlier attempt at this request wrote, if anything. */
export async function storedEntry<Kind extends Entry['kind']>(
  activity: ActivityContext,
  key: string,
  kind: Kind,
): Promise<Extract<Entry, { kind: Kind }> | undefined> {
  const entry = await activity.store.getEntry(activity.session, key);
  return entry?.kind === kind ? (entry as Extract<Entry, { kind: Kind }>) : undefined;
}

export async function replyAt(activity: ActivityContext, id: string): Promise<Extract<Entry, { kind: 'reply' }>> {
  return (await storedEntry(activity, id, 'reply')) ?? missing(activity.session, `reply ${id}`);
}

/** The text of a reply that may have come in parts. */
export async function joinedText(activity: ActivityContext, parts: string[]): Promise<string> {
  const replies = await Promise.all(parts.map((id) => replyAt(activity, id)));
  // A secret may lie across two blocks or two parts.
  return activity.redact(joinParts(replies.map(({ content }) => textOf(content))));
}

export async function newHead(activity: ActivityContext, head: string): Promise<NewHead> {
  return { head, size: sizeOf(await activity.conversations.at(activity.session, head)) };
}

/** Records what the workflow has accepted, so that a later workflow of the session can go on from there. */
export async function saveProgress(
  activity: ActivityContext,
  at: Pick<Position, 'head'>,
  { title, messageIds = [], ...progress }: Progress,
  state: 'running' | 'answered' | 'interrupted' | 'failed' = 'running',
): Promise<void> {
  const record = (await activity.store.getSession(activity.session)) ?? missing(activity.session, 'record');
  await activity.store.saveSession({
    ...record,
    ...progress,
    head: at.head,
    state,
    title: record.title || activity.redact(title ?? ''),
    messageIds: [...new Set([...record.messageIds, ...messageIds])].slice(-REMEMBERED_MESSAGE_IDS),
    unanswered:
      state === 'running'
        ? [...new Set([...(record.unanswered ?? []), ...messageIds])].slice(-REMEMBERED_MESSAGE_IDS)
        : undefined,
    updatedAt: Date.now(),
  });
}

/** Does the work and, off its critical path, saves the progress that rode on the request. */
export async function whileSavingProgress<T>(
  activity: ActivityContext,
  request: { at: Position; progress?: Progress },
  work: Promise<T>,
): Promise<T> {
  const saving = request.progress && saveProgress(activity, request.at, request.progress);
  // A failed save must not end the attempt while its work still runs.
  const [result] = await Promise.all([work, saving?.catch((error) => work.then(() => Promise.reject(error)))]);
  return result;
}

function missing(session: string, what: string): never {
  throw new StoreError(`The store has no ${what} for session ${session}. Do all workers share one store?`, true);
}

const PREVIEW_BYTES = 4000;
/** A preview of more rows grows by this much for each, up to half of the limit. */
const ROW_BYTES = 400;

/** Context layer 0: text past `limit` bytes is stored whole and replaced by a preview. */
export async function offloadIfLarge(
  activity: ActivityContext,
  text: string,
  limit: number,
): Promise<{ text: string; dataRef?: string }> {
  const bytes = Buffer.byteLength(text);
  if (bytes <= limit) return { text };
  const dataRef = await putText(activity.store, activity.session, text);
  const rows = activity.config.context.previewRows;
  const room = (wanted: number): number => Math.max(100, Math.min(wanted, limit / 2));
  const preview = previewOf(text, room(PREVIEW_BYTES), {
    rows,
    bytes: room(Math.max(PREVIEW_BYTES, rows * ROW_BYTES)),
  });
  const note = `[This is a preview of ${grouped(bytes)} bytes. Page through or search the whole with ReadData, data_ref: ${dataRef}]`;
  activity.feed.emit({ type: 'offloaded', dataRef, bytes });
  return { text: `${preview.trimEnd()}\n${note}`, dataRef };
}

/** A short hash: enough to tell a worker's secrets apart, and far too little to recover a key from. */
const REFERENCE = /\[redacted:[0-9a-f]{6}\]/;

type Keeper = Pick<Services, 'loaded' | 'redact'>;

/**
 * A call's input must run, and go back to the API, exactly as the model wrote it, and yet the store must hold no secret.
 * So each secret in it is stored as a reference, and any worker that knows the secret puts it back.
 */
export function withReferences(call: CallBlock, keeper: Keeper): CallBlock {
  const input = replaced(call, referencesOf(keeper));
  return JSON.stringify(input) === JSON.stringify(call.input) ? call : { ...call, input, holdsSecrets: true };
}

/** The call still `holdsSecrets` if this worker does not know one of them. */
export function withSecrets(call: CallBlock, keeper: Keeper): CallBlock {
  if (!call.holdsSecrets) return call;
  const input = replaced(
    call,
    referencesOf(keeper).map(([secret, reference]) => [reference, secret]),
  );
  return { ...call, input, holdsSecrets: REFERENCE.test(JSON.stringify(input)) || undefined };
}

export function itemsWithSecrets(items: readonly Item[], keeper: Keeper): Item[] {
  return items.map((item) => {
    if (item.kind !== 'reply' || !item.content.some((block) => 'holdsSecrets' in block)) return item;
    return {
      ...item,
      content: item.content.map((block) => (block.type === 'tool_use' ? withSecrets(block, keeper) : block)),
    };
  });
}

/** Longest first, since one secret may hold another. */
function referencesOf({ loaded, redact }: Keeper): [secret: string, reference: string][] {
  return loaded.secrets
    .filter((secret) => redact(secret) !== secret)
    .sort((a, b) => b.length - a.length)
    .map((secret) => [secret, `[redacted:${createHash('sha256').update(secret).digest('hex').slice(0, 6)}]`]);
}

/** Replaces in the names of fields too, since the model chooses those. */
function replaced({ input }: CallBlock, pairs: [from: string, to: string][]): CallBlock['input'] {
  const inText = (text: string): string => pairs.reduce((rest, [from, to]) => rest.replaceAll(from, () => to), text);
  const inValue = (value: unknown): unknown => {
    if (typeof value === 'string') return inText(value);
    if (Array.isArray(value)) return value.map(inValue);
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(Object.entries(value).map(([name, field]) => [inText(name), inValue(field)]));
  };
  return inValue(input) as CallBlock['input'];
}
