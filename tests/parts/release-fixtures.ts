// What each release wrote and offered, as scripts/freeze-release recorded it. When a test of these fails, mend the code.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('../fixtures/releases', import.meta.url));

export const RELEASES = readdirSync(FOLDER).map((version) => {
  const path = (name = '') => join(FOLDER, version, name);
  const text = (name: string) => readFileSync(path(name), 'utf8');
  return { version, path, text, json: (name: string) => JSON.parse(text(name)) };
});

/** A release has no fixtures of what came after it. */
export const releasesWith = (name: string) => RELEASES.filter(({ path }) => existsSync(path(name)));
