/**
 * What a person has typed, attached or chosen. It outlasts a reload and a token that stops working, and is erased when
 * they sign out or somebody else signs in. Text is in local storage, which is written before the page can close. Files
 * are in IndexedDB, which has the room.
 */
import { clear, createStore, delMany, get, set } from 'idb-keyval';
import { useLayoutEffect, useState } from 'preact/hooks';
import type { SessionInput } from '../../contract/input.js';
import { post, sessionPath } from './http.js';

const PREFIX = 'perdure-draft ';
const OWNER_KEY = `${PREFIX}owner`;

/** Copies in memory, which also hold what the browser had no room to store. */
const values = new Map<string, unknown>();
const contents = new Map<string, Blob>();
const fileStore = createStore('perdure-drafts', 'files');

/** The keys whose only copy is in memory. The browser asks before it closes the page on them. */
const unstored = new Set<string>();
addEventListener('beforeunload', (event) => unstored.size > 0 && event.preventDefault());

// Another tab has written. This listener is the first, so components then read the new value.
addEventListener('storage', ({ key }) => {
  if (key === null || key === OWNER_KEY) values.clear();
  else values.delete(key);
});

export function eraseDrafts(): void {
  for (const key of Object.keys(localStorage)) if (key.startsWith(PREFIX)) localStorage.removeItem(key);
  values.clear();
  contents.clear();
  unstored.clear();
  clear(fileStore).catch(() => {});
}

/** Call it before any draft is read. */
export function claimDrafts(owner: string): void {
  if (localStorage.getItem(OWNER_KEY) === owner) return;
  eraseDrafts();
  localStorage.setItem(OWNER_KEY, owner);
}

function read<Value>(name: string, blank: Value): Value {
  const key = PREFIX + name;
  if (!values.has(key)) values.set(key, JSON.parse(localStorage.getItem(key) ?? 'null'));
  return (values.get(key) as Value | null) ?? blank;
}

function write<Value>(name: string, value: Value, blank: Value): void {
  const [key, text] = [PREFIX + name, JSON.stringify(value)];
  values.set(key, value);
  try {
    unstored.delete(key);
    localStorage.removeItem(key);
    if (text !== JSON.stringify(blank)) localStorage.setItem(key, text);
  } catch {
    unstored.add(key);
  }
  dispatchEvent(new Event('draft'));
}

/** Like `useState`, for a value that is kept under `name`. */
export function useDraft<Value>(name: string, blank: Value): [Value, (value: Value) => void] {
  const [, setSeen] = useState<unknown>();
  useLayoutEffect(() => {
    const listening = new AbortController();
    for (const change of ['draft', 'storage']) addEventListener(change, () => setSeen(read(name, null)), listening);
    return () => listening.abort();
  }, [name]);
  return [read(name, blank), (value) => write(name, value, blank)];
}

export interface Message {
  /** It stays the same until the message is sent or changed, so that trying again cannot send it twice. */
  id: string;
  text: string;
  files: { key: string; name: string }[];
}

const NO_MESSAGE: Message = { id: '', text: '', files: [] };

/** The message that is being written to a session. That of a session yet to be started is under the empty id. */
export function useMessage(session: string): Message {
  return useDraft(`message ${session}`, NO_MESSAGE)[0];
}

/** Returns the message as it was. */
export function editMessage(session: string, edit: (now: Message) => Partial<Message>): Message {
  const before = read(`message ${session}`, NO_MESSAGE);
  const after = { ...before, ...edit(before), id: newId() };
  write(`message ${session}`, after.text === '' && after.files.length === 0 ? NO_MESSAGE : after, NO_MESSAGE);
  return before;
}

export function attach(session: string, files: Iterable<File>): void {
  for (const file of files) {
    const key = newId();
    contents.set(key, file);
    // Where it cannot be stored and the page is reloaded, `send` asks for the file again.
    set(key, file, fileStore).catch(() => {});
    editMessage(session, (now) => ({ files: [...now.files, { key, name: file.name }] }));
  }
}

export function detach(session: string, keys: string[]): void {
  editMessage(session, ({ files }) => ({ files: files.filter(({ key }) => !keys.includes(key)) }));
  for (const key of keys) contents.delete(key);
  delMany(keys, fileStore).catch(() => {});
}

/** Takes what was sent out of the draft. What was typed or attached meanwhile stays. */
export function removeSent(session: string, { text: sent, files }: Message): void {
  editMessage(session, ({ text }) => ({ text: text.startsWith(sent) ? text.slice(sent.length) : text }));
  const keys = files.map(({ key }) => key);
  detach(session, keys);
}

/** Returns the cursor that the message's events follow. */
export async function send(
  session: string,
  { id, text, files }: Message,
  input?: SessionInput,
): Promise<{ cursor?: string }> {
  const attachments = await Promise.all(
    files.map(async ({ key, name }) => ({ name, data: await base64Of(key, name) })),
  );
  return post(sessionPath(session, 'messages'), { id, text: text.trim() ? text : undefined, attachments, input });
}

async function base64Of(key: string, name: string): Promise<string> {
  const content = contents.get(key) ?? (await get<Blob>(key, fileStore).catch(() => undefined));
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(new Error(`Cannot read ${name}. Remove it, and attach it again.`));
    if (!content) return fail();
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).split('base64,')[1] ?? '');
    reader.onerror = fail;
    reader.readAsDataURL(content);
  });
}

/** `crypto.randomUUID` is missing where the page came over plain HTTP from another machine. */
export function newId(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(6)), (byte) => byte.toString(16).padStart(2, '0')).join('');
}
