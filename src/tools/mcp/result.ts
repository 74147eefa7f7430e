/** What the model gets of a server's result. Each block is judged alone: what cannot be shown is saved and named. */
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { JsonObject, MediaBlock } from '../../contract/blocks.js';
import { fitImage, imageTypeOf, isPdf } from '../../media/index.js';
import { clip, grouped, messageOf, oneLine } from '../../policy/text.js';
import { decodeText } from '../../text/encoding.js';
import type { CallContext, ToolOutput } from '../tool.js';

const MOST_IMAGES = 20;
const MOST_FILES = 100;

const mimeType = z.string().catch('');
const knownBlock = z.discriminatedUnion('type', [
  z.object({ type: z.literal('text'), text: z.string() }),
  z.object({ type: z.literal(['image', 'audio']), data: z.string(), mimeType }),
  z.object({
    type: z.literal('resource_link'),
    name: z.string().default(''),
    uri: z.string(),
    description: z.string().catch(''),
  }),
  z.object({
    type: z.literal('resource'),
    resource: z.object({ uri: z.string(), mimeType, text: z.string().nullish(), blob: z.string().nullish() }),
  }),
]);

interface Binary {
  /** A resource's URI, or else the type of its block. */
  source: string;
  mimeType: string;
  bytes: Buffer;
}

export async function outputOf(
  { content, structuredContent: data, isError }: JsonObject,
  { session, workspace, key }: CallContext,
): Promise<ToolOutput> {
  const media: MediaBlock[] = [];
  let files = 0;

  async function show({ source, bytes }: Binary): Promise<string> {
    if (isError === true) throw new Error('An error result shows no image.');
    if (media.length === MOST_IMAGES) throw new Error(`A result shows ${MOST_IMAGES} images at most.`);
    const { block, change } = await fitImage(bytes);
    media.push(block);
    const about = [source === 'image' ? undefined : oneLine(source, 200), change].filter(Boolean);
    return about.length > 0 ? `[Image ${media.length}, ${about.join(', ')}]` : '';
  }

  async function save(binary: Binary, why?: string): Promise<string> {
    const what = [oneLine(binary.source, 200), oneLine(binary.mimeType, 100), `${grouped(binary.bytes.length)} bytes`];
    let fate: string;
    try {
      if (++files > MOST_FILES) throw new Error(`a result may hold ${MOST_FILES} files at most`);
      const file = { key: `${session}-${key}-${files}`, name: nameOf(binary), base64: binary.bytes.toString('base64') };
      fate = `saved as ${await workspace.saveFile(file)}`;
    } catch (error) {
      fate = `could not be saved: ${messageOf(error)}`;
    }
    return `[${what.filter(Boolean).join(', ')}: ${fate}]${why ? ` ${why}` : ''}`;
  }

  const texts: string[] = [];
  for (const part of [content ?? []].flat().map(partOf)) {
    if (typeof part === 'string') texts.push(part);
    else if (part.source !== 'image' && !imageTypeOf(part.bytes)) texts.push(await save(part));
    else texts.push(await show(part).catch((error) => save(part, messageOf(error))));
  }
  if (data !== undefined && data !== null && !isRepeated(data, texts)) texts.push(JSON.stringify(data));
  return { outcome: isError === true ? 'error' : 'done', text: texts.filter(Boolean).join('\n'), media };
}

function partOf(given: unknown): string | Binary {
  const block = knownBlock.safeParse(given).data;
  switch (block?.type) {
    case undefined:
      return `[A block of an unknown form] ${clip(JSON.stringify(given), 2000)}`;
    case 'text':
      return block.text;
    case 'image':
    case 'audio':
      return { source: block.type, mimeType: block.mimeType, bytes: Buffer.from(block.data, 'base64') };
    case 'resource_link':
      return `[resource ${block.name}: ${block.uri}] ${block.description}`.trimEnd();
    case 'resource': {
      const { uri, mimeType, text, blob } = block.resource;
      if (text || !blob) return text || `[resource ${uri}, which is empty]`;
      const binary = { source: uri, mimeType, bytes: Buffer.from(blob, 'base64') };
      return textIn(binary) ?? binary;
    }
  }
}

/** Nearly any bytes can be read in some 8-bit code page, so that is tried only where the server says they are text. */
function textIn({ mimeType, bytes }: Binary): string | undefined {
  const decoded = imageTypeOf(bytes) || isPdf(bytes) ? undefined : decodeText(bytes);
  if (!decoded || /[^\P{Cc}\s]/u.test(decoded.text)) return undefined;
  const isUnicode = decoded.encoding.charset !== 'legacy' && !decoded.encoding.strays;
  return isUnicode || mimeType.startsWith('text/') ? decoded.text : undefined;
}

/** The last part of the URI, with an extension from the media type if it has none. */
function nameOf({ source, mimeType }: Binary): string {
  const name = source.split(/[?#]/)[0]?.split('/').at(-1) || 'resource';
  const extension = /\/(?:x-)?([a-z\d]+)(?:$|[+;])/i.exec(mimeType)?.[1];
  return name.includes('.') || !extension ? name : `${name}.${extension}`;
}

/** Servers often give the same thing twice: as JSON in a text, or as a text wrapped in an object of one field. */
function isRepeated(data: unknown, texts: string[]): boolean {
  const fields = Object.values(Object(data));
  const forms = fields.length === 1 ? [data, fields[0]] : [data];
  return texts.some((text) => {
    const parsed = jsonIn(text);
    return forms.some((form) => form === text || isDeepStrictEqual(form, parsed));
  });
}

function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
