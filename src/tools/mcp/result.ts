/** What the model gets of a server's result. Each block is judged alone. */
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { JsonObject, MediaBlock } from '../../contract/blocks.js';
import { clip, messageOf } from '../../policy/text.js';
import { fitImage } from '../content/media.js';
import type { ToolOutput } from '../tool.js';

const MOST_IMAGES = 20;

const knownBlock = z.discriminatedUnion('type', [
  z.object({ type: z.literal('text'), text: z.string() }),
  z.object({ type: z.literal('image'), data: z.string() }),
  z.object({ type: z.literal('audio') }),
  z.object({ type: z.literal('resource_link'), name: z.string().default(''), uri: z.string() }),
  z.object({ type: z.literal('resource'), resource: z.object({ uri: z.string(), text: z.string().optional() }) }),
]);

export async function outputOf({ content, structuredContent: data, isError }: JsonObject): Promise<ToolOutput> {
  const media: MediaBlock[] = [];
  const texts: string[] = [];
  for (const given of [content ?? []].flat()) {
    const block = knownBlock.safeParse(given).data;
    if (block?.type !== 'image') {
      texts.push(block ? textOf(block) : `[A block of an unknown form] ${clip(JSON.stringify(given), 2000)}`);
      continue;
    }
    try {
      if (media.length === MOST_IMAGES) throw new Error(`A result may hold ${MOST_IMAGES} at most.`);
      const { block: image, change } = await fitImage(Buffer.from(block.data, 'base64'));
      media.push(image);
      if (change) texts.push(`[Image ${media.length}, ${change}]`);
    } catch (error) {
      texts.push(`[An image was left out. ${messageOf(error)}]`);
    }
  }
  if (data !== undefined && data !== null && !isRepeated(data, texts)) texts.push(JSON.stringify(data));
  return { outcome: isError === true ? 'error' : 'done', text: texts.filter(Boolean).join('\n'), media };
}

function textOf(block: Exclude<z.output<typeof knownBlock>, { type: 'image' }>): string {
  if (block.type === 'text') return block.text;
  if (block.type === 'resource_link') return `[resource ${block.name}: ${block.uri}]`;
  if (block.type === 'resource') return block.resource.text ?? `[binary ${block.resource.uri}]`;
  return '[audio, which the model cannot hear]';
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
