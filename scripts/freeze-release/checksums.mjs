import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

export const MANIFEST = 'SHA256SUMS';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A line for each file under `folder`, as `sha256sum` writes them. */
export function checksums(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name !== MANIFEST && statSync(join(folder, name)).isFile())
    .sort()
    .map((name) => `${sha256(readFileSync(join(folder, name)))}  ${name}`);
}
