export interface ImageSize {
  mediaType: string;
  width: number;
  height: number;
}

/** Reads the header of one of the four formats that the API accepts; undefined for anything else. */
export function readImageSize(bytes: Buffer): ImageSize | undefined {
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
