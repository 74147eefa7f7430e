/** Files from Slack and to it. A file is known by its id, and its address is looked up when it is needed. */
import { z } from 'zod';
import { ChannelError, type Chat, type OutgoingFile, type RemoteFile } from '../adapter.js';
import { fileBody } from '../http.js';
import type { WebApi } from './api.js';

/** In a channel that is shared with another organisation, a message gives only the id. */
export const file = z.object({
  id: z.string(),
  name: z.string().nullish(),
  mimetype: z.string().nullish(),
  size: z.number().nullish(),
  subtype: z.string().nullish(),
  url_private: z.string().nullish(),
});

const described = z.object({ file });
const slot = z.object({ upload_url: z.url(), file_id: z.string() });

export function remoteFileOf({ id, name, mimetype, size, subtype }: z.output<typeof file>): RemoteFile {
  const remote = { ref: id, name: name ?? undefined, mediaType: mimetype ?? undefined, bytes: size ?? undefined };
  if (subtype !== 'slack_audio') return remote;
  // A voice clip can be named and typed as a video, which nobody would transcribe.
  const asAudio = name?.replace(/\.mp4$/i, '.m4a').replace(/\.webm$/i, '.weba');
  return { ...remote, name: asAudio, mediaType: mimetype?.replace(/^video/, 'audio') };
}

export async function download(api: WebApi, wanted: RemoteFile): Promise<Uint8Array> {
  const { url_private, size } = described.parse(await api.call('files.info', { file: wanted.ref })).file;
  if (!url_private) throw new ChannelError('Slack does not let the bot read the file.', { permanent: true });
  const response = await api.download(url_private);
  const data = await fileBody(response, wanted);
  // Where the file is itself a page, only its length tells it from the login page.
  if (response.headers.get('content-type')?.startsWith('text/html') && data.length !== size) {
    throw new ChannelError('A web page came in place of the file.');
  }
  return data;
}

/** Nothing shows in the chat before the last step. */
export async function upload(api: WebApi, chat: Chat, { name, data }: OutgoingFile): Promise<void> {
  const given = slot.parse(await api.call('files.getUploadURLExternal', { filename: name, length: data.length }));
  await api.upload(given.upload_url, data);
  const files = [{ id: given.file_id, title: name }];
  await api.call('files.completeUploadExternal', { files, channel_id: chat.id, thread_ts: chat.thread });
}
