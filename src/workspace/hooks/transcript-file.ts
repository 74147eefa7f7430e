/** The file behind `transcript_path`: a session's messages as JSON Lines, in the shape of Claude Code's transcripts. */
import { createHash } from 'node:crypto';
import { constants, type FileHandle, mkdir, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { InputBlock, JsonObject, ReplyBlock } from '../../contract/blocks.js';
import type { Entry } from '../../contract/transcript.js';
import type { Store } from '../../store/store.js';
import { replaceFile } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import type { Site } from '../site.js';

const CHUNK_BYTES = 65_536;

interface Message {
  uuid: string;
  at: number;
  message: JsonObject & { role: 'user' | 'assistant' };
}

export function removeTranscript({ home, session }: Site): Promise<void> {
  return rm(transcriptFilePath(home, session), { force: true });
}

function transcriptFilePath(home: string, session: string): string {
  return join(home, 'transcripts', `${fileNameFor(session)}.jsonl`);
}

/**
 * Brings the file up to `head` and returns its path. It needs no lock: a line's bytes and place follow from the
 * entries alone, so callers that overlap, in any process, write the same bytes to the same offsets.
 */
export async function writeTranscript({ store, home, session }: Site, { head }: { head: string }): Promise<string> {
  const path = transcriptFilePath(home, session);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const file = await open(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    const { end, uuid: last } = await lastLine(file);
    const fresh: Message[] = [];
    let joins = end === 0;
    for await (const message of messagesBackFrom(store, session, head)) {
      joins ||= message.uuid === last;
      if (message.uuid === last) break;
      fresh.push(message);
    }
    const newest = fresh[0];
    const bytes = linesOf(fresh.reverse(), session, joins ? last : undefined);
    if (joins) await writeAt(file, bytes, end);
    // A late caller finds the file ahead of its head, and leaves it so. Otherwise the file is of another branch.
    else if (newest && !(await file.readFile()).includes(`{"uuid":"${newest.uuid}"`)) await replaceFile(path, bytes);
    return path;
  } finally {
    await file.close();
  }
}

async function* messagesBackFrom(store: Store, session: string, head: string): AsyncIterable<Message> {
  for await (const entry of store.ancestry(session, head)) {
    if (entry.kind === 'fork') return yield* messagesBackFrom(store, entry.session, entry.head);
    const message = messageOf(entry);
    if (message) yield { uuid: uuidOf(session, entry), at: entry.at, message };
  }
}

function messageOf(entry: Entry): Message['message'] | undefined {
  switch (entry.kind) {
    case 'user': {
      const [first, second] = entry.content;
      return { role: 'user', content: first?.type === 'text' && !second ? first.text : entry.content.map(apiBlock) };
    }
    case 'reply':
      return { role: 'assistant', model: entry.model, content: entry.content.map(apiBlock) };
    case 'result': {
      const result = { tool_use_id: entry.callId, content: entry.content.map(apiBlock) };
      return { role: 'user', content: [{ type: 'tool_result', ...result, is_error: entry.outcome !== 'done' }] };
    }
    default:
      return undefined;
  }
}

function apiBlock(block: InputBlock | ReplyBlock): unknown {
  if ('raw' in block) return block.raw;
  if (block.type === 'text') return { type: 'text', text: block.text, ...('extra' in block && block.extra) };
  if (block.type === 'tool_use')
    return { type: 'tool_use', id: block.id, name: block.name, input: block.input, ...block.extra };
  return { type: block.type, source: { type: 'base64', media_type: block.mediaType, data: block.data } };
}

function uuidOf(session: string, { id, at }: Entry): string {
  const hex = createHash('sha256')
    .update(JSON.stringify([session, id, at]))
    .digest('hex');
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5');
}

function linesOf(messages: Message[], sessionId: string, parent: string | undefined): Buffer {
  const lines = messages.map(({ uuid, at, message }, index) => {
    const parentUuid = messages[index - 1]?.uuid ?? parent ?? null;
    const timestamp = new Date(at).toISOString();
    return Buffer.from(`${JSON.stringify({ uuid, parentUuid, type: message.role, sessionId, timestamp, message })}\n`);
  });
  return Buffer.concat(lines);
}

/** Where the last whole line ends, and its `uuid`, which each line begins with. */
async function lastLine(file: FileHandle): Promise<{ end: number; uuid?: string }> {
  const end = await lineStart(file, (await file.stat()).size);
  if (end === 0) return { end };
  const { buffer } = await file.read(Buffer.alloc(64), 0, 64, await lineStart(file, end - 1));
  return { end, uuid: /^\{"uuid":"([\w-]+)"/.exec(buffer.toString())?.[1] };
}

/** The offset after the last line end that lies before `offset`. */
async function lineStart(file: FileHandle, offset: number): Promise<number> {
  for (let to = offset; to > 0; to -= CHUNK_BYTES) {
    const from = Math.max(0, to - CHUNK_BYTES);
    const { buffer } = await file.read(Buffer.alloc(to - from), 0, to - from, from);
    const index = buffer.lastIndexOf('\n');
    if (index >= 0) return from + index + 1;
  }
  return 0;
}

async function writeAt(file: FileHandle, bytes: Buffer, offset: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
  }
}
