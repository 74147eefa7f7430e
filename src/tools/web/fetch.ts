import { z } from 'zod';
import { fitImage, imageTypeOf, isPdf, pdfBlock } from '../../media/index.js';
import { clip } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { inThread } from '../../system/thread.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';
import type { Tool, ToolOutput } from '../tool.js';
import { type Download, download, withinSeconds } from './download.js';
import type { markdownOf } from './markdown.js';

const TO_MARKDOWN = { module: 'tools/web/markdown.js', name: 'markdownOf', seconds: 30 };
const MOST_REDIRECTS = 10;
/** A page is fetched to be read, so more of it goes to the model whole than of other output. */
const INLINE_BYTES = 32_768;

/** `env` names the proxies. */
export const webFetch = (env: Environment): Tool<{ url: string }> => ({
  name: 'WebFetch',
  description: 'Fetches a URL. HTML comes back as Markdown.',
  input: z.object({ url: z.url({ protocol: /^https?$/ }) }),
  parallel: true,
  replaySafe: true,
  access: ({ url }) => ({ kind: 'fetch', url }),
  run: ({ url: first }, { services: { config }, signal: outer }) =>
    withinSeconds(config.web.timeoutSeconds, outer, async (signal) => {
      let url = new URL(first);
      for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
        const response = await download(url, { ...config.web, env }, signal);
        const { location } = response;
        if (!location) return outputOf(response, url);
        // Permission was given for one host, so another needs a call of its own.
        if (location.hostname !== url.hostname) {
          return { text: `${url} redirects to another host, and was not followed. Fetch ${location} if you want it.` };
        }
        url = location;
      }
      throw new Error(`${first} redirects more than ${MOST_REDIRECTS} times.`);
    }),
});

async function outputOf({ status, contentType, bytes }: Download, url: URL): Promise<ToolOutput> {
  if (status < 400 && imageTypeOf(bytes)) {
    const { block, change } = await fitImage(bytes);
    return { text: `The image ${url}${change ? `, ${change}` : ''}:`, media: [block] };
  }
  if (status < 400 && isPdf(bytes)) return { text: `The PDF ${url}:`, media: [(await pdfBlock(bytes)).block] };
  const decoded = decode(bytes, contentType);
  if (!decoded) throw new Error(`${url} is not text, but ${contentType || 'binary data'}.`);
  let { text } = decoded;
  if (/html/i.test(contentType) || /^\s*<(!doctype html|html)/i.test(text)) {
    text = await inThread<typeof markdownOf>(TO_MARKDOWN, text);
  }
  if (status >= 400) return { outcome: 'error', text: `HTTP ${status} from ${url}\n${clip(text, 2000)}` };
  return { text: text + decoded.warnings.map((warning) => `\n[${warning}]`).join(''), inlineLimit: INLINE_BYTES };
}

/** By the charset that the server or the page names. */
function decode(bytes: Buffer, contentType: string): { text: string; warnings: string[] } | undefined {
  const detected = decodeText(bytes);
  if (!detected) return undefined;
  const guess = { text: detected.text, warnings: encodingWarnings('The page', detected.encoding) };
  const charset = /charset=["']?([\w-]+)/i.exec(`${contentType} ${bytes.toString('latin1', 0, 1024)}`)?.[1];
  if (!charset || guess.warnings.length === 0 || /^utf/i.test(charset)) return guess;
  if (/^(windows-1252|iso-8859-1)$/i.test(charset))
    return detected.encoding.strays ? guess : { ...guess, warnings: [] };
  try {
    return { text: new TextDecoder(charset).decode(bytes), warnings: [] };
  } catch {
    return guess;
  }
}
