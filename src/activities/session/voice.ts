/** What is said in a message's audio. A recording that cannot be transcribed never holds its message back. */
import { ApplicationFailure, Context } from '@temporalio/activity';
import type { Attachment } from '../../contract/input.js';
import { type Transcription, transcribe } from '../../model/transcription.js';
import { clip } from '../../policy/text.js';
import { isAudio, safeName } from '../../workspace/index.js';
import type { ActivityContext } from '../attempt.js';

/** OpenAI's limit, which most other endpoints share. */
const LARGEST_MIB = 25;
const ATTEMPTS = 4;
const LONGEST_PAUSE_MS = 30_000;

/** A paragraph for each recording. A failure that may pass is thrown, so that Temporal repeats the activity. */
export async function spokenIn(attachments: Attachment[], key: string, activity: ActivityContext): Promise<string[]> {
  if (!activity.config.transcription) return [];
  const paragraphs: string[] = [];
  for (const [index, { name: given, ref }] of attachments.entries()) {
    const name = safeName(given);
    if (!isAudio(name)) continue;
    const heard = await transcribeOnce(ref, `${key}.voice${index}`, activity);
    const paragraph =
      'text' in heard ? `[Transcription of ${name}]\n${heard.text}` : `[${name} was not transcribed: ${heard.problem}]`;
    if ('problem' in heard) activity.feed.emit({ type: 'warning', message: paragraph.slice(1, -1) }, `${key}.${index}`);
    paragraphs.push(paragraph);
  }
  return paragraphs;
}

/** The outcome is stored, so a repeat of the activity pays for no recording twice. */
async function transcribeOnce(ref: string, key: string, activity: ActivityContext): Promise<Transcription> {
  const { store, session, redact } = activity;
  const known = await store.getValue<Transcription>(session, key);
  if (known) return known;

  const heard = await transcribeStored(ref, activity);
  if ('text' in heard) {
    const text = redact(heard.text.trim()).toWellFormed() || '(no speech)';
    return (await store.putOnce(session, key, { text })).value;
  }
  const problem = clip(redact(heard.problem), 300);
  const { attempt } = Context.current().info;
  if (!heard.mayPass || attempt >= ATTEMPTS) return (await store.putOnce(session, key, { problem })).value;
  const nextRetryDelay = Math.min(heard.retryAfterMs ?? 1000 * 2 ** (attempt - 1), LONGEST_PAUSE_MS);
  throw ApplicationFailure.create({ message: `Transcription: ${problem}`, type: 'Transcription', nextRetryDelay });
}

async function transcribeStored(ref: string, activity: ActivityContext): Promise<Transcription> {
  const { store, session, config, env, signal } = activity;
  const content = await store.getBlob(session, ref);
  if (!content || !config.transcription) return { problem: "it is not in the worker's store" };
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of content) {
    bytes += chunk.length;
    if (bytes > LARGEST_MIB * 2 ** 20) return { problem: `it is larger than ${LARGEST_MIB} MiB` };
    chunks.push(chunk);
  }
  return transcribe(Buffer.concat(chunks), config.transcription, env, signal);
}
