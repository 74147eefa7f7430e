/** Finding a session in the store from less than its whole id. */
import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { SessionRecord, SessionSpec } from '../contract/transcript.js';
import { oneLine } from '../policy/text.js';
import type { Store } from '../store/store.js';
import { InputError, noSuchSession } from './errors.js';

const MATCHES_NAMED = 10;

/** The session with this id, or else the only one whose id begins so. */
export async function findSession(store: Store, prefix: string): Promise<SessionRecord> {
  const exact = await store.getSession(prefix);
  if (exact) return exact;
  const matches = await sessionsStartingWith(store, prefix);
  const [only] = matches;
  if (!only) throw noSuchSession(prefix);
  if (matches.length === 1) return only;
  const lines = matches.slice(0, MATCHES_NAMED).map(({ id, title }) => `\n  ${id}  ${oneLine(title, 50)}`);
  const more = matches.length > MATCHES_NAMED ? '\n  …' : '';
  throw new InputError(
    `${matches.length} ids begin with ${JSON.stringify(prefix)}. Give more of it:${lines.join('')}${more}`,
  );
}

/** Newest first. A subagent does not compete with its parent, whose id its own may extend. */
export async function sessionsStartingWith(store: Store, prefix: string): Promise<SessionRecord[]> {
  // An unset shell variable must not select a session.
  if (prefix === '') return [];
  const matches = (await store.listSessions()).filter(({ id }) => id.startsWith(prefix));
  const ids = new Set(matches.map(({ id }) => id));
  return matches.filter(({ parent }) => parent === undefined || !ids.has(parent));
}

/** Of the sessions whose workspace is `folder`, the one that was updated last. Subagents do not count. */
export async function latestSession(store: Store, folder: string): Promise<SessionRecord> {
  const [latest] = await sessionsIn(store, folder);
  if (latest) return latest;
  throw noneIn(folder, 'session');
}

/** As `latestSession`, but passing over direct calls and heartbeats, which keep no history to go on with. */
export async function latestConversation(store: Store, folder: string): Promise<SessionRecord> {
  for (const record of await sessionsIn(store, folder)) {
    const spec =
      record.profile === undefined ? undefined : await store.getValue<SessionSpec>(record.id, record.profile);
    if ((spec?.input.mode ?? 'agent') === 'agent') return record;
  }
  throw noneIn(folder, 'conversation');
}

async function sessionsIn(store: Store, folder: string): Promise<SessionRecord[]> {
  const real = await realpath(folder).catch(() => resolve(folder));
  return (await store.listSessions()).filter(({ workspace, parent }) => workspace === real && !parent);
}

function noneIn(folder: string, what: string): InputError {
  return new InputError(`There is no ${what} in ${resolve(folder)}. \`perdure list\` shows those of every folder.`, {
    code: 'not_found',
  });
}
