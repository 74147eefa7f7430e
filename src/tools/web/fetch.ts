import { z } from 'zod';
import { decodeText } from '../../host/text-encoding.js';
import { clip } from '../../policy/text.js';
import { imageBlock, imageTypeOf, isPdf, pdfBlock } from '../media.js';
import type { Tool, ToolOutput } from '../tool.js';
import { type Download, download, withinSeconds } from './download.js';

const MOST_REDIRECTS = 10;
/** A page is fetched to be read, so more of it goes to the model whole than of other output. */
const INLINE_BYTES = 32_768;

export const webFetch: Tool<{ url: string }> = {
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
        const response = await download(url, config.web, signal);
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
};

async function outputOf({ status, contentType, bytes }: Download, url: URL): Promise<ToolOutput> {
  if (status < 400 && imageTypeOf(bytes)) return { text: `The image ${url}:`, media: [imageBlock(bytes)] };
  if (status < 400 && isPdf(bytes)) return { text: `The PDF ${url}:`, media: [(await pdfBlock(bytes)).block] };
  let text = decode(bytes, contentType);
  if (text === undefined) throw new Error(`${url} is not text, but ${contentType || 'binary data'}.`);
  if (/html/i.test(contentType) || /^\s*<(!doctype html|html)/i.test(text)) {
    const { NodeHtmlMarkdown } = await import('node-html-markdown');
    text = NodeHtmlMarkdown.translate(text.replace(/^\s*<!doctype[^>]*>/i, ''));
  }
  if (status >= 400) return { outcome: 'error', text: `HTTP ${status} from ${url}\n${clip(text, 2000)}` };
  return { text, inlineLimit: INLINE_BYTES };
}

/** By the charset that the server or the page names. */
function decode(bytes: Buffer, contentType: string): string | undefined {
  const charset = /charset=["']?([\w-]+)/i.exec(`${contentType} ${bytes.toString('latin1', 0, 1024)}`)?.[1];
  const detected = decodeText(bytes);
  if (!charset || detected?.encoding.charset !== 'legacy' || /^(utf|windows-1252|iso-8859-1$)/i.test(charset))
    return detected?.text;
  try {
    return new TextDecoder(charset).decode(bytes);
  } catch {
    return detected.text;
  }
}
