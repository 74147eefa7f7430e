/** A session that cannot open is recorded as a failed turn, so that it shows wherever sessions do and its hooks run. */
import type { ReportOf, RequestOf } from '../../contract/activities.js';
import type { FailedTurn } from '../../contract/result.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { NO_SPEND } from '../../policy/spend.js';
import { clip, oneLine } from '../../policy/text.js';
import { getText } from '../../store/blobs.js';
import type { ActivityContext } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { appendEntry, newRecord } from '../transcript.js';

/** The record keeps its spec and does not count the messages as handled, so the caller can send them again. */
export async function recordFailedOpen(
  { key, messages, error, details, parent }: RequestOf<'recordFailedOpen'>,
  activity: ActivityContext,
): Promise<ReportOf<'recordFailedOpen'>> {
  const { store, session, feed, redact } = activity;
  // An earlier attempt may have moved the record's head.
  const { stored } = (await store.putOnce(session, `${key}.found`, { stored: await store.getSession(session) })).value;
  const record = stored ?? newRecord(session);
  const turn = record.turns + 1;
  const beginning = { kind: 'start' as const, setup: { system: '', tools: [], serverTools: [] } };
  let head = stored?.head ?? (await appendEntry(activity, { key: `${key}.start`, head: null }, beginning)).id;

  for (const [index, { id, text: start, textRef, sender }] of messages.entries()) {
    const text = redact((textRef && (await getText(store, session, textRef))) ?? start);
    const content = [{ type: 'text' as const, text }];
    const message = { kind: 'user' as const, origin: 'person' as const, turn, content, sender, unread: true as const };
    ({ id: head } = await appendEntry(activity, { key: `${key}.m${index}`, head }, message));
    feed.emit({ type: 'user', turn, messageId: id, text: clip(text, 2000), sender }, head);
  }

  const reason = redact(details);
  const failure = {
    error,
    error_subtype: 'not_opened' as const,
    error_details: reason,
    last_assistant_message: reason,
  };
  const end: FailedTurn = { outcome: 'failed', text: '', model: '', ...NO_SPEND, steps: 0, recoveries: [], failure };
  ({ id: head } = await appendEntry(activity, { key, head }, { kind: 'turn_end', turn, end }));
  await store.saveSession({
    ...record,
    revision: (stored?.revision ?? 0) + 1,
    head,
    title: record.title || oneLine(redact(messages[0]?.text ?? ''), 120),
    state: 'failed',
    turns: turn,
    parent: parent ?? stored?.parent,
    updatedAt: Date.now(),
  });
  feed.emit({ type: 'turn_end', turn, messageIds: messages.map(({ id }) => id), end }, head);

  const { value: spec } = await store.putOnce<SessionSpec>(session, key, { input: {}, workspace: '', parent });
  await new SessionHooks(activity, spec, { profile: key, key, head, step: 0 }).notify('StopFailure', failure);
  return { failure };
}
