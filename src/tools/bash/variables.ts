/**
 * What `SessionStart` hooks write to `CLAUDE_ENV_FILE`. It may hold credentials, so it stays on the disk beside the
 * session's commands, and never enters the store.
 */
import { randomUUID } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { ifExists, readSmallFile, replaceFile } from '../../host/atomic-file.js';
import { decodeText } from '../../host/text-encoding.js';
import { type Installation, makeStateFolder, sessionFolder, variablesFile } from './folders.js';

const SEPARATOR = '\n# The next run of the hooks.\n';

/**
 * Gives `runHooks` an empty file, and adds what they write there to the session's script. They run again at each resume
 * and compaction, so a repeat replaces its earlier copy. Otherwise `PATH=bin:$PATH` would grow without end.
 */
export async function collectVariables<T>(
  installation: Installation,
  session: string,
  runHooks: (file: string) => Promise<T>,
): Promise<T> {
  const file = variablesFile(installation, session);
  const draft = `${file}-${randomUUID()}`;
  await makeStateFolder(installation, sessionFolder(installation, session));
  await writeFile(draft, '', { mode: 0o600 });
  try {
    const outcome = await runHooks(draft);
    const bytes = await ifExists(readFile(draft));
    const written = bytes && decodeText(bytes)?.text.replaceAll('\r\n', '\n');
    if (written) {
      const earlier = (await readSmallFile(file))?.split(SEPARATOR) ?? [];
      await replaceFile(file, [...earlier.filter((part) => part !== written), written].join(SEPARATOR));
    }
    return outcome;
  } finally {
    await rm(draft, { force: true });
  }
}
