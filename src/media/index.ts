/** Turning images and PDFs into blocks. What the API would refuse is refused here, before it enters a conversation. */
import { imageMeta } from 'image-meta';
import type { MediaBlock } from '../contract/blocks.js';
import { grouped, messageOf, oneLine } from '../policy/text.js';

/** The API's limit once a request holds more than 20 images, which a long session may come to. */
const LONGEST_SIDE_PX = 2000;
/** 5 MB of base64, the limit on Bedrock and Google Cloud. */
const LARGEST_IMAGE = 3_750_000;
/** A request may have 32 MB in all. */
const LARGEST_PDF = 10_000_000;
const MOST_PDF_PAGES = 20;
const JPEG_QUALITY = 85;
const PIXELS_A_TOKEN = 750;
const PDF_PAGE_TOKENS = 3000;

const IMAGE_MARKS: [mediaType: string, mark: RegExp][] = [
  ['image/png', /^\x89PNG\r\n/],
  ['image/jpeg', /^\xff\xd8\xff/],
  ['image/gif', /^GIF8[79]a/],
  ['image/webp', /^RIFF.{4}WEBP/s],
];

/** By content, since names lie. Undefined for anything that the API does not take as an image. */
export function imageTypeOf(bytes: Buffer): string | undefined {
  return IMAGE_MARKS.find(([, mark]) => mark.test(bytes.toString('latin1', 0, 16)))?.[0];
}

export function isPdf(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 5) === '%PDF-';
}

/** The iPhone's format. The API does not take it, and the image library is built without its codec. */
export function isHeic(bytes: Buffer): boolean {
  return /^ftyphe(ic|ix|vc|vx)$/.test(bytes.toString('latin1', 4, 12));
}

/** An image as the API takes it: upright, and shrunk if it is too large. `change` says what was done to it. */
export async function fitImage(bytes: Buffer): Promise<{ block: MediaBlock; change?: string }> {
  const { width = 0, height = 0, orientation = 1 } = sizeOf(bytes);
  const fits = Math.max(width, height) <= LONGEST_SIDE_PX && bytes.length <= LARGEST_IMAGE;
  if (!imageTypeOf(bytes) || (fits && orientation <= 1)) return { block: imageBlock(bytes) };
  try {
    const copy = await fittedCopy(bytes);
    const size = sizeOf(copy);
    // Orientations 5 to 8 lie on their side.
    const upright = orientation >= 5 ? `${height}×${width}` : `${width}×${height}`;
    const now = `${size.width}×${size.height}`;
    return { block: imageBlock(copy), change: now === upright ? undefined : `shrunk from ${upright} to ${now} pixels` };
  } catch (error) {
    if (fits) return { block: imageBlock(bytes), change: 'which may not be upright' };
    throw new Error(
      `The image has ${width}×${height} pixels, and could not be shrunk: ${oneLine(messageOf(error), 200)}`,
    );
  }
}

async function fittedCopy(bytes: Buffer): Promise<Buffer> {
  const { default: sharp } = await import('sharp');
  // Phones write files that draw warnings from the decoder and look right all the same.
  const image = sharp(bytes, { autoOrient: true, failOn: 'error' }).resize(LONGEST_SIDE_PX, LONGEST_SIDE_PX, {
    fit: 'inside',
    withoutEnlargement: true,
  });
  // The text in a screenshot stays sharper without JPEG's losses.
  const lossless = imageTypeOf(bytes) === 'image/jpeg' ? undefined : await image.clone().png().toBuffer();
  if (lossless && lossless.length <= LARGEST_IMAGE) return lossless;
  return image.flatten({ background: 'white' }).jpeg({ quality: JPEG_QUALITY }).toBuffer();
}

/** The image as it is. Throws an error that names the limit. */
function imageBlock(bytes: Buffer): MediaBlock {
  const mediaType = imageTypeOf(bytes);
  const { width, height } = sizeOf(bytes);
  if (!mediaType || !width || !height) throw new Error('The image is damaged, or not a PNG, JPEG, GIF or WebP.');
  if (Math.max(width, height) > LONGEST_SIDE_PX || bytes.length > LARGEST_IMAGE) {
    throw new Error(
      `The image has ${width}×${height} pixels and ${grouped(bytes.length)} bytes. The limits are ${LONGEST_SIDE_PX} ` +
        `pixels a side and ${grouped(LARGEST_IMAGE)} bytes: make a smaller copy and read that.`,
    );
  }
  return {
    type: 'image',
    mediaType,
    data: bytes.toString('base64'),
    tokens: Math.ceil((width * height) / PIXELS_A_TOKEN),
  };
}

/** `pages` is one page or a range, such as `3-7`. */
export async function pdfBlock(bytes: Buffer, pages?: string): Promise<{ block: MediaBlock; about: string }> {
  const { PDFDocument } = await import('./pdf-lib.js');
  const { pdf, total } = await PDFDocument.load(bytes, { ignoreEncryption: true, updateMetadata: false })
    .then((loaded) => ({ pdf: loaded, total: loaded.isEncrypted ? 0 : loaded.getPageCount() }))
    .catch((error) => Promise.reject(new Error(`The PDF is damaged: ${messageOf(error)}`)));
  if (pdf.isEncrypted) throw new Error('The PDF is encrypted, and the API reads no such file.');

  const [first = 1, wanted = pages ? first : total] = pages?.split('-').map(Number) ?? [];
  const count = Math.min(wanted, total) - first + 1;
  if (first < 1 || count < 1 || count > MOST_PDF_PAGES) {
    throw new Error(`The PDF has ${total} pages. Give pages, such as "1-5", for up to ${MOST_PDF_PAGES} of them.`);
  }
  let content = bytes;
  if (count < total) {
    const part = await PDFDocument.create({ updateMetadata: false });
    const indices = Array.from({ length: count }, (_, index) => first - 1 + index);
    for (const page of await part.copyPages(pdf, indices)) part.addPage(page);
    content = Buffer.from(await part.save());
  }
  if (content.length > LARGEST_PDF) {
    throw new Error(
      `These pages take ${grouped(content.length)} bytes, and the limit is ${grouped(LARGEST_PDF)}. Read fewer.`,
    );
  }
  const data = content.toString('base64');
  return {
    block: { type: 'document', mediaType: 'application/pdf', data, tokens: count * PDF_PAGE_TOKENS },
    about: `pages ${first}-${first + count - 1} of ${total}`,
  };
}

function sizeOf(bytes: Buffer): { width?: number; height?: number; orientation?: number } {
  try {
    return imageMeta(bytes);
  } catch {
    return {};
  }
}
