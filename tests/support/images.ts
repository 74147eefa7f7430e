/** The header of a PNG, which is all that anyone here looks at. */
export function png(width: number, height: number): Buffer {
  const bytes = Buffer.from(`89504e470d0a1a0a0000000d49484452${'00'.repeat(8)}0802000000${'00'.repeat(4)}`, 'hex');
  bytes.writeUInt32BE(width, 16);
  bytes.writeUInt32BE(height, 20);
  return bytes;
}
