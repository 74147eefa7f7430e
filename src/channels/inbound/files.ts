/** Fetching a message's files from the platform. One that cannot be had is named, and holds nothing up. */
import { extname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { grouped, messageOf, oneLine } from '../../policy/text.js';
import type { RemoteFile } from '../adapter.js';
import type { Channel } from '../platforms.js';

/** A file is held in memory on its way to the store. */
const LARGEST_FILE = 100_000_000;
const PAUSES_MS = [500, 2000];
const LONGEST_PAUSE_MS = 60_000;

/** A session knows audio and video by their extensions. */
const EXTENSIONS: Record<string, string> = {
  'audio/ogg': '.ogg',
  'audio/opus': '.ogg',
  'audio/mpeg': '.mp3',
  'audio/mp4': '.m4a',
  'audio/wav': '.wav',
  'audio/webm': '.weba',
  'video/mp4': '.mp4',
  'video/webm': '.webm',
  'image/jpeg': '.jpg',
  'image/png': '.png',
  'application/pdf': '.pdf',
};

interface Fetched {
  attachments: { name: string; data: Uint8Array }[];
  /** A line for the model about each file that is not among them. */
  missing: string[];
}

/** A file that cannot be had is named, and holds nothing up. */
export async function fetchFiles(channel: Channel, files: RemoteFile[]): Promise<Fetched> {
  const fetched: Fetched = { attachments: [], missing: [] };
  for (const file of files) {
    const name = nameOf(file);
    try {
      if ((file.bytes ?? 0) > LARGEST_FILE) throw new Error(`It is over ${grouped(LARGEST_FILE)} bytes.`);
      const data = await download(channel, file);
      if (isPageInPlaceOf(file, data)) throw new Error('The platform sent a web page in its place.');
      fetched.attachments.push({ name, data });
    } catch (error) {
      const reason = oneLine(channel.redact(messageOf(error)), 300);
      fetched.missing.push(`[The file ${oneLine(name, 200)} was sent too, but could not be fetched. ${reason}]`);
    }
  }
  return fetched;
}

async function download({ adapter }: Channel, file: RemoteFile): Promise<Uint8Array> {
  for (const pause of PAUSES_MS) {
    try {
      return await adapter.download(file);
    } catch (error) {
      const { permanent, retryAfterMs = pause } = Object(error);
      if (permanent || retryAfterMs > LONGEST_PAUSE_MS) throw error;
      await sleep(retryAfterMs);
    }
  }
  return adapter.download(file);
}

function nameOf({ name, mediaType = '' }: RemoteFile): string {
  const given = (name || 'file').slice(-500).toWellFormed();
  return extname(given) === '' ? given + (EXTENSIONS[mediaType.replace(/;.*/, '')] ?? '') : given;
}

function isPageInPlaceOf({ mediaType = '' }: RemoteFile, data: Uint8Array): boolean {
  const start = new TextDecoder().decode(data.subarray(0, 200));
  return /^(audio|video|image)\/|^application\/(pdf|zip)/.test(mediaType) && /^\s*<(!doctype )?html/i.test(start);
}
