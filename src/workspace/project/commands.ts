/** Slash commands: the Markdown files under `.claude/commands`, and the skills that a person may load. */
import { join, relative } from 'node:path';
import { projectFolders } from '../../config/project/folders.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { destinationOf } from '../../system/paths.js';
import { invocationIn, unusedParts, withArguments, withoutShellLines } from './invocation.js';
import { markdownFiles, readFrontMatter, readOwnText } from './markdown.js';
import { findSkills } from './skills.js';

/** The session answers to these itself. */
const BUILT_IN = ['compact', 'model', 'new', 'reset', 'stop'];

export interface Command {
  /** `git/commit.md` is `git:commit`. */
  name: string;
  description: string;
  path: string;
  /** The folder that holds its `.claude`, from which its paths count. */
  folder: string;
  body: string;
  /** Warnings for whoever uses it. */
  unused: string[];
}

/** Every name that a message can start with, without its slash, in order. */
export async function listSlashCommands(
  workspace: string,
  home: string,
): Promise<{ name: string; description: string }[]> {
  const folders = projectFolders(destinationOf(workspace));
  const [{ commands }, { skills }] = await Promise.all([findCommands(folders), findSkills(workspace, home, folders)]);
  const all = [...commands, ...shortNames(commands), ...skills.filter(({ forPerson }) => forPerson)];
  const descriptions = new Map(all.map(({ name, description }) => [name, description]));
  return [...descriptions]
    .map(([name, description]) => ({ name, description }))
    .sort((one, other) => one.name.localeCompare(other.name));
}

/** `folders` are the project's, from its root down. Of two commands with one name, the nearer stands. */
export async function findCommands(folders: string[]): Promise<{ commands: Command[]; warnings: string[] }> {
  const [root = ''] = folders;
  const commands = new Map<string, Command>();
  const warnings: string[] = [];
  for (const folder of folders) {
    const shelf = join(folder, '.claude', 'commands');
    for (const path of await markdownFiles(shelf, root, warnings)) {
      const name = relative(shelf, path).slice(0, -'.md'.length).replaceAll('/', ':').replace(/\s+/g, '-');
      try {
        if (BUILT_IN.includes(name.toLowerCase())) throw new Error(`/${name} is built in. Rename the file.`);
        const text = await readOwnText(path, root, warnings);
        if (text !== undefined) commands.set(name, await commandFrom({ name, path, folder }, text));
      } catch (error) {
        warnings.push(`The command ${path} is left out: ${oneLine(messageOf(error), 300)}`);
      }
    }
  }
  return { commands: [...commands.values()], warnings };
}

/** The command that a person's message runs by starting with `/name`, with its arguments filled in. */
export async function commandNamedIn(
  message: string,
  folders: string[],
): Promise<(Command & { text: string }) | undefined> {
  const invocation = invocationIn(message);
  if (!invocation) return undefined;
  const { commands } = await findCommands(folders);
  const command = [...commands, ...shortNames(commands)].find(({ name }) => name === invocation.name);
  return command && { ...command, text: withArguments(withoutShellLines(command.body), invocation.args) };
}

async function commandFrom(place: Pick<Command, 'name' | 'path' | 'folder'>, text: string): Promise<Command> {
  const { fields = {}, body } = await readFrontMatter(text);
  const description = String(fields.description ?? body.split('\n', 1)[0]?.replace(/^#+\s*/, ''));
  return { ...place, description: oneLine(description, 200), body, unused: unusedParts(place.path, fields, body) };
}

/** `/git:commit` is also `/commit`, where no other command ends so. */
function shortNames(commands: Command[]): Command[] {
  const shortened = commands.map((command) => ({ ...command, name: command.name.replace(/^.*:/, '') }));
  const isFree = ({ name }: Command): boolean =>
    !BUILT_IN.includes(name) && shortened.filter((other) => other.name === name).length === 1;
  return shortened.filter(isFree);
}
