// A folder as one JSON value. Git would not keep an empty folder, a file's mode or a repository among the fixtures.
import { isUtf8 } from 'node:buffer';
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** `edit` is given the content of each text file. */
export function pack(folder, edit = (text) => text) {
  const entries = readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => {
      const stats = statSync(join(folder, name));
      if (stats.isDirectory()) return [name, 'folder'];
      const bytes = readFileSync(join(folder, name));
      const content = isUtf8(bytes) ? { text: edit(bytes.toString()) } : { base64: bytes.toString('base64') };
      return [name, { ...content, mode: (stats.mode & 0o777).toString(8) }];
    });
  return Object.fromEntries(entries);
}

export function unpack(packed, folder) {
  mkdirSync(folder, { recursive: true });
  for (const [name, entry] of Object.entries(packed)) {
    const path = join(folder, name);
    if (entry === 'folder') mkdirSync(path, { recursive: true });
    else {
      writeFileSync(path, entry.text ?? Buffer.from(entry.base64, 'base64'));
      chmodSync(path, entry.mode);
    }
  }
}
