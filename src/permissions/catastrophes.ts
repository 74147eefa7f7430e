/** Commands that no mode and no rule lets through. The list catches accidents; it is no security boundary. */
import { posix } from 'node:path';
import { programOf, type Shell, type ShellPart } from './shell.js';

const DISK = /^\/dev\/(sd|hd|vd|xvd|nvme|mmcblk|r?disk|md|dm-|mapper\/)/;
const SYSTEM_FOLDER = /^\/(bin|boot|dev|etc|home|lib|lib64|opt|root|sbin|usr|var|System|Users)?$/;
const FORMATTER = /^(mkfs(\..+)?|mke2fs|mkswap|wipefs|blkdiscard|shred|sgdisk)$/;

interface Places {
  home: string;
  /** Every folder that the command may be in. */
  folders: string[];
}

/** What the command would do, if that is a catastrophe. */
export function catastropheIn(shell: Shell, places: Places): string | undefined {
  const parts = [...shell.parts, ...shell.inner];
  if (parts.some((part) => wipes(part, places))) return 'wipe the system or the home folder';
  const ontoDisk = shell.redirects.some(({ target, writes }) => writes && DISK.test(target.value));
  if (ontoDisk || parts.some(overwritesDisk)) return 'format or overwrite a disk';
  if ([...shell.functions].some(([name, body]) => forksItself(name, body))) return 'start a fork bomb';
  return undefined;
}

export function expandHome(word: string, home: string): string {
  return word.replace(/^(~|\$HOME|\$\{HOME(:?[?-][^}]*)?\})(?=\/|$)/, () => home);
}

function wipes(part: ShellPart, { home, folders }: Places): boolean {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  const recursive = /^(rm|chmod|chown)$/.test(program) && args.some((arg) => /^-(\w*[rR]|-recursive)/.test(arg));
  const findsAll = program === 'find' && args.includes('-delete') && !args.some((arg) => /name$|path$|time$/.test(arg));
  if (!recursive && !findsAll) return false;

  const targets = args.filter((arg) => arg !== '' && !arg.startsWith('-'));
  const paths = targets.flatMap((target) => folders.map((folder) => posix.resolve(folder, expandHome(target, home))));
  return paths
    .map((path) => path.replace(/\/\.?\*+$/, '') || '/')
    .some((path) => SYSTEM_FOLDER.test(path) || path === home);
}

function overwritesDisk(part: ShellPart): boolean {
  const program = programOf(part);
  const args = part.words.slice(1).map(({ value }) => value);
  if (program === 'dd') return args.some((arg) => arg.startsWith('of=') && DISK.test(arg.slice(3)));
  if (program === 'diskutil') return args.some((arg) => /^(erase|zero)Disk$/i.test(arg));
  return (FORMATTER.test(program) || program === 'tee') && args.some((arg) => DISK.test(arg));
}

function forksItself(name: string, body: string): boolean {
  const calls = body.split(/[\s;&|(){}]+/).filter((word) => word === name).length;
  return calls >= 2 && /(?<![&|])[&|](?![&|])/.test(body);
}
