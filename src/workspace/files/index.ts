/** Showing, listing and replacing files. Paths in requests are absolute, as `resolveToolPath` gives them. */
import { createHash } from 'node:crypto';
import { existsSync, type Stats } from 'node:fs';
import { mkdir, readdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { MediaBlock } from '../../contract/blocks.js';
import type { FileVersion } from '../../contract/transcript.js';
import { fitImage, imageTypeOf, isHeic, isPdf, pdfBlock } from '../../media/index.js';
import { mayRead, type ReadRules } from '../../permissions/verdict.js';
import { grouped } from '../../policy/text.js';
import { errorCode, ifExists, replaceIfUnchanged } from '../../system/atomic-file.js';
import { contains, destinationOf, expandLeadingHome } from '../../system/paths.js';
import { type DecodedText, decodeText, encodingWarnings } from '../../text/encoding.js';
import { folded, oddCharactersIn } from '../../text/near-match.js';
import type { Site } from '../site.js';

/** The hash of a file that does not exist. */
export const NO_FILE = 'absent';
/** Bytes. A file is held in memory whole. */
const LARGEST_FILE = 64 * 1024 * 1024;

/** `rules` say which other files the answer may name. */
export interface PathRequest {
  path: string;
  rules: ReadRules;
}

/** A file as it stands before a change. */
export interface OpenedText {
  version: FileVersion;
  /** Unset where there is no file, or it is not text. */
  decoded?: DecodedText;
  /** Why it must be left alone. */
  refusal?: string;
  /** What the model should know of a change: what an atomic write loses, or which file has nearly this missing one's name. */
  remarks: string[];
}

export const operations = { viewFile, listFolder, openText, replaceContent, exportFile };

/** An image or a PDF as the API takes it, or else all of the file's text. */
async function viewFile(
  site: Site,
  { path, rules, pages }: PathRequest & { pages?: string },
): Promise<{ caption: string; media: MediaBlock } | { text: string; warnings: string[]; version: FileVersion }> {
  const { bytes } = (await readWhole(path)) ?? {};
  if (!bytes) throw await notFound({ path, rules });
  if (imageTypeOf(bytes)) {
    const { block, change } = await fitImage(bytes);
    return { caption: `The image ${path}${change ? `, ${change}` : ''}:`, media: block };
  }
  if (isHeic(bytes)) throw new Error(`${path} is a HEIC photo. Convert it to JPEG, as with heif-convert or sips.`);
  if (isPdf(bytes)) {
    const { block, about } = await pdfBlock(bytes, pages);
    return { caption: `The PDF ${path}, ${about}:`, media: block };
  }
  const decoded = decodeText(bytes);
  if (!decoded) throw new Error(`${path} is a binary file of ${grouped(bytes.length)} bytes. Look into it with Bash.`);
  const warnings = encodingWarnings('The file', decoded.encoding);
  return { text: decoded.text, warnings, version: versionOf(site, path, bytes) };
}

/** In order. Folders end in / and links in @. */
async function listFolder(_: Site, { path, rules }: PathRequest): Promise<string[]> {
  const entries = await readdir(path, { withFileTypes: true }).catch(async (error: unknown) => {
    throw errorCode(error) === 'ENOENT' ? await notFound({ path, rules }) : error;
  });
  return entries
    .filter(({ name }) => mayRead(rules, join(path, name)))
    .map((entry) => entry.name + (entry.isDirectory() ? '/' : entry.isSymbolicLink() ? '@' : ''))
    .sort();
}

async function openText(site: Site, request: PathRequest): Promise<OpenedText> {
  const { path } = request;
  const existing = await readWhole(destinationOf(path));
  const version = versionOf(site, path, existing?.bytes);
  if (!existing) return { version, remarks: await nearNames(request) };
  const decoded = decodeText(existing.bytes);
  const refusal = !decoded ? 'is not a text file' : existing.stats.mode & 0o222 ? undefined : 'is read-only';
  return { version, decoded, refusal, remarks: lostByReplacing(existing.stats) };
}

/** Writes atomically, through links, and keeps the mode and owner. False if the file's hash is no longer `expected`. */
async function replaceContent(
  _: Site,
  { path: given, base64, expected }: { path: string; base64: string; expected: string },
): Promise<boolean> {
  const path = destinationOf(given);
  const existing = await readWhole(path);
  if (hashOf(existing?.bytes) !== expected) return false;
  await mkdir(dirname(path), { recursive: true });
  const kept = existing ? { mode: existing.stats.mode & 0o7777, owner: existing.stats } : { mode: 'usual' as const };
  return replaceIfUnchanged(path, existing?.stats, Buffer.from(base64, 'base64'), kept);
}

/** The content of a file that lies in the workspace. `name` counts from there. */
async function exportFile(
  site: Site,
  { name, mostBytes }: { name: string; mostBytes: number },
): Promise<{ base64: string }> {
  const path = await realpath(resolve(site.path, name));
  if (!contains(site.path, path)) throw new Error(`${name} is outside the workspace.`);
  const found = await stat(path);
  if (!found.isFile()) throw new Error(`${name} is not a file.`);
  if (found.size > mostBytes) throw new Error(`${name} is over ${grouped(mostBytes)} bytes.`);
  return { base64: await readFile(path, 'base64') };
}

/** Relative where that is shorter. */
export function shownPath(path: string, workspace: string): string {
  if (!contains(workspace, path)) return path;
  const inside = relative(workspace, path);
  return expandLeadingHome(inside) === inside ? inside : `./${inside}`;
}

/** The error for a path that does not exist. A near match is named and not opened, since no rule or hook has seen it. */
export async function notFound(request: PathRequest): Promise<Error> {
  return new Error([`${request.path} does not exist.`, ...(await nearNames(request))].join(' '));
}

/** Says which existing path differs from this missing one only in ways that are hard to see, if one does. */
async function nearNames({ path, rules }: PathRequest): Promise<string[]> {
  const near = await lookAlike(path);
  if (near === undefined || near === path || !mayRead(rules, near)) return [];
  return [`There is one with nearly the same name: ${near}${oddCharactersIn(near, path)}`];
}

async function lookAlike(path: string): Promise<string | undefined> {
  if (existsSync(path) || dirname(path) === path) return path;
  const folder = await lookAlike(dirname(path));
  if (folder === undefined) return undefined;
  const wanted = folded(basename(path));
  const name = (await readdir(folder).catch(() => [])).find((candidate) => folded(candidate) === wanted);
  return name && join(folder, name);
}

/** Undefined if there is no such file. Throws at a folder, a device or a pipe, and at a file past the limit. */
async function readWhole(path: string): Promise<{ bytes: Buffer; stats: Stats } | undefined> {
  const stats = await ifExists(stat(path));
  if (!stats) return undefined;
  if (!stats.isFile())
    throw new Error(`${path} is ${stats.isDirectory() ? 'a folder. List it with LS' : 'not a regular file'}.`);
  if (stats.size > LARGEST_FILE) {
    throw new Error(
      `${path} has ${grouped(stats.size)} bytes, and the limit is ${grouped(LARGEST_FILE)}. Use Grep or Bash.`,
    );
  }
  return { bytes: await readFile(path), stats };
}

function versionOf(site: Site, path: string, bytes: Buffer | undefined): FileVersion {
  return { path: shownPath(destinationOf(path), site.path), hash: hashOf(bytes) };
}

export function hashOf(bytes: Buffer | undefined): string {
  return bytes ? createHash('sha256').update(bytes).digest('hex') : NO_FILE;
}

/**
 * An atomic write makes a new file. Writing in place would keep these things, but a crash could tear the file, and a
 * hard link may lead out of the workspace, as into a package manager's store.
 */
function lostByReplacing({ nlink, uid }: Stats): string[] {
  const user = process.geteuid?.() ?? 0;
  return [
    nlink > 1 &&
      `The file had ${nlink - 1} other hard link${nlink > 2 ? 's' : ''}. Only this name has the new text: any other ` +
        'keeps the old, and is now a separate file. If they must stay one, link them again with ln -f.',
    user !== 0 && user !== uid && `The file belonged to user ${uid}, and now belongs to user ${user}.`,
  ].filter((remark) => remark !== false);
}
