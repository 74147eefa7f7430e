/** Moving a message's files from the store into the workspace, where the session's tools can read them. */
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { MediaBlock } from '../../contract/blocks.js';
import type { Attachment } from '../../contract/input.js';
import { fitImage, imageTypeOf, isHeic } from '../../media/index.js';
import { messageOf } from '../../policy/text.js';
import { StoreError } from '../../store/errors.js';
import { replaceFile } from '../../system/atomic-file.js';
import { contains, destinationOf, fileNameFor } from '../../system/paths.js';
import type { Site } from '../site.js';

const AUDIO = /\.(mp3|wav|m4a|aac|flac|ogg|oga|opus|weba|aiff?)$/i;
const VIDEO = /\.(mp4|m4v|mov|mkv|webm|avi|mpe?g)$/i;
/** A larger file is not opened to see whether it is an image. */
const LARGEST_INSPECTED = 32 * 1024 * 1024;

interface Saved {
  tags: string[];
  images: MediaBlock[];
  warnings: string[];
}

/** `key` gives the files a folder of their own, so a repeat writes over them. */
export async function saveAttachments(
  { store, session, path: workspace }: Site,
  { attachments, key }: { attachments: Attachment[]; key: string },
): Promise<Saved> {
  const saved: Saved = { tags: [], images: [], warnings: [] };
  for (const [index, { name: given, ref }] of attachments.entries()) {
    const name = safeName(given);
    let path: string;
    try {
      const content = await store.getBlob(session, ref);
      if (!content) throw new Error("it is not in the worker's store");
      path = await saveInWorkspace(workspace, `${key}-${index}`, name, content);
    } catch (error) {
      if (error instanceof StoreError && !error.permanent) throw error;
      saved.tags.push(`${name} [file]`);
      saved.warnings.push(`The attachment ${name} could not be fetched: ${messageOf(error)}.`);
      continue;
    }
    saved.tags.push(`${name} [${isAudio(name) ? 'audio' : VIDEO.test(name) ? 'video' : 'file'}:${path}]`);
    try {
      const bytes = (await stat(path)).size <= LARGEST_INSPECTED ? await readFile(path) : undefined;
      if (bytes && isHeic(bytes)) throw new Error('The model cannot see a HEIC photo. Send it as a JPEG.');
      if (bytes && imageTypeOf(bytes)) saved.images.push((await fitImage(bytes)).block);
    } catch (error) {
      saved.warnings.push(`${name} is attached as a file only. ${messageOf(error)}`);
    }
  }
  return saved;
}

/** Saves what a tool has brought, as an attachment is saved. Gives its path. */
export function saveFile(
  { path }: Site,
  { key, name, base64 }: { key: string; name: string; base64: string },
): Promise<string> {
  return saveInWorkspace(path, key, name, Buffer.from(base64, 'base64'));
}

/** Puts a file where tools can read it, and git and checkpoints pass over it. `key` makes its folder its own. */
async function saveInWorkspace(
  workspace: string,
  key: string,
  name: string,
  content: Parameters<typeof replaceFile>[1],
): Promise<string> {
  const root = join(workspace, '.perdure', 'attachments');
  const folder = join(root, fileNameFor(key));
  if (!contains(workspace, destinationOf(folder))) throw new Error(`${root} leads out of the workspace`);
  await mkdir(folder, { recursive: true });
  await writeFile(join(root, '.gitignore'), '*\n', { flag: 'wx' }).catch(() => {});
  const path = join(folder, safeName(name));
  await replaceFile(path, content);
  return path;
}

export function isAudio(name: string): boolean {
  return AUDIO.test(name);
}

/** It names no folder, and cannot open or close a tag. A long one keeps its end, which has the extension. */
export function safeName(name: string): string {
  const last = name.toWellFormed().split(/[/\\]/).at(-1) ?? '';
  const plain = [...last.replace(/[[\]\p{C}\p{Zl}\p{Zp}]/gu, '_').trim()];
  while (Buffer.byteLength(plain.join('')) > 200) plain.shift();
  return /^\.*$/.test(plain.join('')) ? 'attachment' : plain.join('');
}
