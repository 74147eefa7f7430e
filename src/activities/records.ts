/** Reading and writing a session's records from inside an activity. */
import type { At, Moved, Progress } from '../contract/activities.js';
import type { Entry, EntryBody, Profile } from '../contract/transcript.js';
import { sizeOf, textOf } from '../policy/conversation.js';
import { REMEMBERED_MESSAGE_IDS } from '../policy/inbox.js';
import { joinParts } from '../policy/join-parts.js';
import { StoreError } from '../store/errors.js';
import { Gate } from '../tools/gate.js';
import type { Step } from './step.js';

export async function profileOf(step: Step, key: string, session = step.session): Promise<Profile> {
  return (await step.store.getClaim<Profile>(session, key)) ?? missing(session, `profile ${key}`);
}

export function gateOf(step: Step, { workspace, input }: Profile, granted: string[] = []): Gate {
  const { ask = [], deny = [] } = input.permissions ?? {};
  return new Gate(step.loaded, workspace, { mode: input.permissionMode, ask, deny, granted });
}

/** Writes the entry after `at.head`. If another attempt was first, its entry stands and is returned. */
export async function append<Body extends EntryBody>(
  step: Step,
  at: { key: string; head: string | null },
  body: Body,
): Promise<Entry & Body> {
  return (await step.store.putEntry(step.session, { ...body, id: at.key, parent: at.head, at: Date.now() })) as Entry &
    Body;
}

/** What an earlier attempt at this request wrote, if anything. */
export async function storedEntry<Kind extends Entry['kind']>(
  step: Step,
  key: string,
  kind: Kind,
): Promise<Extract<Entry, { kind: Kind }> | undefined> {
  const entry = await step.store.getEntry(step.session, key);
  return entry?.kind === kind ? (entry as Extract<Entry, { kind: Kind }>) : undefined;
}

export async function replyAt(step: Step, id: string): Promise<Extract<Entry, { kind: 'reply' }>> {
  return (await storedEntry(step, id, 'reply')) ?? missing(step.session, `reply ${id}`);
}

/** The text of a reply that may have come in parts. */
export async function joinedText(step: Step, parts: string[]): Promise<string> {
  const replies = await Promise.all(parts.map((id) => replyAt(step, id)));
  // A secret may lie across two blocks or two parts.
  return step.redact(joinParts(replies.map(({ content }) => textOf(content))));
}

export async function movedTo(step: Step, head: string): Promise<Moved> {
  return { head, size: sizeOf(await step.conversations.at(step.session, head)) };
}

/** Records what the workflow has accepted, so that a later workflow of the session can go on from there. */
export async function saveProgress(
  step: Step,
  at: Pick<At, 'head'>,
  { title, messageIds = [], ...progress }: Progress,
  state: 'running' | 'answered' | 'interrupted' | 'failed' = 'running',
): Promise<void> {
  const record = (await step.store.getSession(step.session)) ?? missing(step.session, 'record');
  await step.store.saveSession({
    ...record,
    ...progress,
    head: at.head,
    state,
    title: record.title || step.redact(title ?? ''),
    messageIds: [...new Set([...record.messageIds, ...messageIds])].slice(-REMEMBERED_MESSAGE_IDS),
    updatedAt: Date.now(),
  });
}

/** Does the work and, off its critical path, saves the progress that rode on the request. */
export async function whileSaving<T>(
  step: Step,
  request: { at: At; progress?: Progress },
  work: Promise<T>,
): Promise<T> {
  const saving = request.progress && saveProgress(step, request.at, request.progress);
  // A failed save must not end the attempt while its work still runs.
  const [result] = await Promise.all([work, saving?.catch((error) => work.then(() => Promise.reject(error)))]);
  return result;
}

function missing(session: string, what: string): never {
  throw new StoreError(`The store has no ${what} for session ${session}. Do all workers share one store?`, true);
}
