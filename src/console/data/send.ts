/** Sending a message with its files. */
import type { SessionInput } from '../../contract/input.js';
import { post, sessionPath } from './http.js';

export interface Draft {
  /** It stays the same until the message is sent, so that trying again cannot send it twice. */
  id: string;
  text: string;
  files: File[];
}

/** `crypto.randomUUID` is missing where the page came over plain HTTP from another machine. */
export function newId(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(6)), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export async function send(session: string, { id, text, files }: Draft, input?: SessionInput): Promise<void> {
  const attachments = await Promise.all(files.map(async (file) => ({ name: file.name, data: await base64Of(file) })));
  await post(sessionPath(session, 'messages'), { id, text, attachments, input });
}

function base64Of(file: File): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).split('base64,')[1] ?? '');
    reader.onerror = () => reject(new Error(`Cannot read ${file.name}.`));
    reader.readAsDataURL(file);
  });
}
