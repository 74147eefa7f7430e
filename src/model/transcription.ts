/** Speech to text, through any endpoint with OpenAI's `/audio/transcriptions`. */
import { z } from 'zod';
import type { Config } from '../config/schema.js';
import { messageOf, oneLine } from '../policy/text.js';
import type { Environment } from '../secrets/index.js';
import { proxiedFetch } from '../system/proxy.js';
import { withAnySignal } from '../system/signals.js';

/** By how a file begins. Endpoints go by the extension, and some refuse the `.oga` that chat apps send. */
const CONTAINERS: [extension: string, mediaType: string, start: RegExp][] = [
  ['ogg', 'audio/ogg', /^OggS/],
  ['wav', 'audio/wav', /^RIFF.{4}WAVE/s],
  ['flac', 'audio/flac', /^fLaC/],
  ['m4a', 'audio/mp4', /^.{4}ftyp/s],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are the format's first bytes.
  ['webm', 'audio/webm', /^\x1aE\xdf\xa3/],
  ['aiff', 'audio/aiff', /^FORM.{4}AIF/s],
  ['aac', 'audio/aac', /^\xff[\xf0\xf1\xf8\xf9]/],
  ['mp3', 'audio/mpeg', /^(ID3|\xff[\xe2-\xfd])/],
];

const answer = z.object({ text: z.string() });

export type Transcription = { text: string } | { problem: string; mayPass?: boolean; retryAfterMs?: number };

/** Throws only when `signal` aborts. */
export async function transcribe(
  audio: Buffer,
  { baseUrl, apiKey, model, timeoutSeconds }: NonNullable<Config['transcription']>,
  env: Environment,
  signal: AbortSignal,
): Promise<Transcription> {
  const [extension, type] = CONTAINERS.find(([, , start]) => start.test(audio.toString('latin1', 0, 12))) ?? [];
  if (!extension) return { problem: 'its content is not audio of a known format' };
  const form = new FormData();
  form.set('model', model);
  form.set('file', new Blob([audio], { type }), `audio.${extension}`);
  const request = { method: 'POST', headers: apiKey ? { authorization: `Bearer ${apiKey}` } : undefined, body: form };

  const url = endpointOf(baseUrl);
  try {
    return await withAnySignal([signal, AbortSignal.timeout(Math.ceil(timeoutSeconds * 1000))], async (over) =>
      readAnswer(await (proxiedFetch(url, env) ?? fetch)(url, { ...request, signal: over })),
    );
  } catch (error) {
    signal.throwIfAborted();
    return { problem: `the endpoint did not answer (${messageOf(error)})`, mayPass: true };
  }
}

/** People give a base URL with its `/v1`, without it, or as the whole address. */
function endpointOf(baseUrl: string): string {
  const url = new URL(baseUrl);
  const base = url.pathname.replace(/(\/audio\/transcriptions)?\/*$/, '');
  url.pathname = `${base || '/v1'}/audio/transcriptions`;
  return url.href;
}

async function readAnswer(response: Response): Promise<Transcription> {
  const { ok, status, headers } = response;
  const body = await response.text();
  if (!ok) {
    const mayPass = status === 408 || status === 429 || status >= 500;
    const retryAfterMs = Number(headers.get('retry-after')) * 1000 || undefined;
    return { problem: `the endpoint answered ${status}: ${oneLine(body, 2000)}`, mayPass, retryAfterMs };
  }
  try {
    return answer.parse(JSON.parse(body));
  } catch {
    // whisper.cpp reports a failure with status 200.
    return { problem: `the endpoint answered with no transcription: ${oneLine(body, 200)}` };
  }
}
