import { readFile, realpath, stat } from 'node:fs/promises';
import { contains } from '../../host/paths.js';
import { decodeText, encodingWarnings } from '../../host/text-encoding.js';
import { grouped } from '../../policy/text.js';

const LARGEST = 1_000_000;

/**
 * A text file, with plain line ends. Undefined if there is none, or if a link leads out of `root`: a cloned repository
 * must not be able to put the user's other files in a prompt. Throws at a file that is too large or not text.
 */
export async function readOwnText(path: string, root: string, warnings: string[] = []): Promise<string | undefined> {
  const real = await realpath(path).catch(() => undefined);
  if (real === undefined) return undefined;
  if (!contains(root, real)) {
    warnings.push(`${path} is left out: it is a link that leads out of ${root}.`);
    return undefined;
  }
  const stats = await stat(real);
  if (!stats.isFile()) return undefined;
  if (stats.size > LARGEST) throw new Error(`${path} is larger than ${grouped(LARGEST)} bytes`);
  const decoded = decodeText(await readFile(real));
  if (!decoded) throw new Error(`${path} is not text`);
  warnings.push(...encodingWarnings(path, decoded.encoding));
  return decoded.text.replace(/\r\n?/g, '\n');
}
