/** The API's limits on images and PDFs, and what each costs. */
import { reject } from './errors.js';
import type { ModelTraits } from './models.js';
import { type Block, type Placed, place, type Turn } from './wire.js';

// The first-party API's limits.
const MAX_IMAGE_BASE64_BYTES = 10 * 1024 * 1024;
const MAX_SIDE_PX = 8000;
const MANY_IMAGES = 20;
const MAX_SIDE_PX_AMONG_MANY = 2000;
const MAX_MEDIA = 600;
const MAX_MEDIA_IN_SMALL_WINDOW = 100;
const SMALL_WINDOW_TOKENS = 200_000;

// Round figures of the right order; the real cost varies with the model and the page.
const PIXELS_PER_TOKEN = 750;
const MAX_IMAGE_TOKENS = 1600;
const PDF_PAGE_TOKENS = 2000;

export function checkMedia(turns: Turn[], model: ModelTraits): void {
  const all: Placed[] = [];
  for (const { blocks } of turns) collectMedia(blocks, all);
  const images = all.filter(({ block }) => block.type === 'image');
  const pdfs = all.filter(({ block }) => isPdf(block));

  const maxSide = images.length > MANY_IMAGES ? MAX_SIDE_PX_AMONG_MANY : MAX_SIDE_PX;
  const paths = images
    .filter(({ block }) => block.source?.type === 'base64')
    .filter((image) => longerSide(checkImage(image)) > maxSide)
    .map(({ path }) => path);
  if (paths.length > 0) {
    const scope = maxSide === MAX_SIDE_PX ? '' : ' for many-image requests';
    const message = `At least one of the image dimensions exceed max allowed size${scope}: ${maxSide} pixels`;
    reject(`${paths[0]}.image.source.base64.data: ${message}`, 'image_dimensions_too_large', { paths });
  }

  const count = pdfs.reduce((sum, pdf) => sum + pageCount(checkPdf(pdf)), images.length);
  const limit = model.window > SMALL_WINDOW_TOKENS ? MAX_MEDIA : MAX_MEDIA_IN_SMALL_WINDOW;
  if (count > limit) reject(`A maximum of ${limit} images and PDF pages may be provided. Found ${count}.`);
}

/** The cost of an image or a PDF; undefined for any other block. */
export function mediaTokens(block: Block): number | undefined {
  if (isPdf(block)) return pageCount(bytesOf(block).toString('latin1')) * PDF_PAGE_TOKENS;
  if (block.type !== 'image') return undefined;
  const size = readImageSize(bytesOf(block));
  return Math.min(MAX_IMAGE_TOKENS, size ? Math.ceil((size.width * size.height) / PIXELS_PER_TOKEN) : Infinity);
}

function checkImage({ block, path }: Placed): ImageSize {
  const length = block.source?.data?.length ?? 0;
  if (length > MAX_IMAGE_BASE64_BYTES) {
    reject(
      `${path}.image.source.base64: image exceeds 10 MB maximum: ${length} bytes > ${MAX_IMAGE_BASE64_BYTES} bytes`,
    );
  }
  const size = readImageSize(bytesOf(block)) ?? unreadable(path, 'Could not process image');
  if (size.mediaType !== block.source?.media_type) {
    unreadable(path, `Image does not match the provided media type ${block.source?.media_type}`);
  }
  return size;
}

function checkPdf({ block, path }: Placed): string {
  const pdf = bytesOf(block).toString('latin1');
  if (!pdf.includes('%PDF-')) unreadable(path, 'The PDF specified was not valid.');
  if (/\/Encrypt\b/.test(pdf)) unreadable(path, 'The PDF specified is password protected.');
  return pdf;
}

function unreadable(path: string, message: string): never {
  reject(`${path}: ${message}`, 'media_processing_failed', { paths: [path] });
}

/** Pages inside compressed object streams are not seen, so such a file counts as one page. */
function pageCount(pdf: string): number {
  return pdf.match(/\/Type\s*\/Page\b/g)?.length ?? 1;
}

function collectMedia(blocks: Placed[], found: Placed[]): void {
  for (const placed of blocks) {
    const { type, content } = placed.block;
    if (type === 'image' || type === 'document') found.push(placed);
    if (type === 'tool_result' && Array.isArray(content)) collectMedia(place(content, `${placed.path}.content`), found);
  }
}

function longerSide({ width, height }: ImageSize): number {
  return Math.max(width, height);
}

function isPdf(block: Block): boolean {
  return block.type === 'document' && block.source?.type === 'base64';
}

function bytesOf(block: Block): Buffer {
  return Buffer.from(block.source?.data ?? '', 'base64');
}

interface ImageSize {
  mediaType: string;
  width: number;
  height: number;
}

/** Reads the header of one of the four formats that the API accepts; undefined for anything else. */
function readImageSize(bytes: Buffer): ImageSize | undefined {
  const head = bytes.toString('latin1', 0, 16);
  try {
    if (head.startsWith('\x89PNG')) return size('png', bytes.readUInt32BE(16), bytes.readUInt32BE(20));
    if (head.startsWith('GIF8')) return size('gif', bytes.readUInt16LE(6), bytes.readUInt16LE(8));
    if (head.startsWith('\xff\xd8')) return jpegSize(bytes);
    if (head.startsWith('WEBP', 8)) return webpSize(bytes, head.slice(12));
  } catch (error) {
    // A read past the end means that the header is cut short.
    if (!(error instanceof RangeError)) throw error;
  }
  return undefined;
}

function jpegSize(bytes: Buffer): ImageSize {
  let at = 2;
  while (!startsFrame(bytes.readUInt8(at + 1))) at += 2 + bytes.readUInt16BE(at + 2);
  return size('jpeg', bytes.readUInt16BE(at + 7), bytes.readUInt16BE(at + 5));
}

function startsFrame(marker: number): boolean {
  return marker >= 0xc0 && marker <= 0xcf && ![0xc4, 0xc8, 0xcc].includes(marker);
}

function webpSize(bytes: Buffer, variant: string): ImageSize {
  if (variant === 'VP8X') return size('webp', bytes.readUIntLE(24, 3) + 1, bytes.readUIntLE(27, 3) + 1);
  if (variant === 'VP8 ') return size('webp', bytes.readUInt16LE(26) & 0x3fff, bytes.readUInt16LE(28) & 0x3fff);
  const bits = bytes.readUInt32LE(21);
  return size('webp', (bits & 0x3fff) + 1, ((bits >> 14) & 0x3fff) + 1);
}

function size(format: string, width: number, height: number): ImageSize {
  return { mediaType: `image/${format}`, width, height };
}
