/** The tools that read, search and change files. Every change goes through `change-text.ts`. */
import { resolve } from 'node:path';
import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import { expandLeadingHome, resolveToolPath } from '../../system/paths.js';
import { withStraysOf } from '../../text/encoding.js';
import { linesOf, pageOf } from '../data/page.js';
import { strictInput } from '../input.js';
import type { Access, CallContext, Tool, ToolScope } from '../tool.js';
import { changeText, edited, withLineEndsOf } from './change-text.js';

const READS = { parallel: true, replaySafe: true };
const CHANGES = {
  parallel: false,
  replaySafe: true,
  access: ({ file_path }: { file_path: string }, scope: ToolScope) => fileAccess('edit', file_path, scope),
} as const;

const filePath = z.string().min(1);
const count = z.int().nonnegative().optional();
const flag = z.boolean().optional();

const read = fileTool({
  ...READS,
  name: 'Read',
  showsFiles: true,
  description: 'Reads a text file with line numbers, an image or a PDF. Relative paths start at the workspace.',
  input: z.object({
    file_path: filePath,
    offset: count.describe('First line, from 1'),
    limit: z.int().positive().optional().describe('Lines. Default 2000'),
    column: count.describe('To go on within a very long line'),
    pages: z
      .string()
      .regex(/^\d+(-\d+)?$/)
      .optional()
      .describe('Of a PDF, such as "1-5". At most 20'),
  }),
  access: ({ file_path }, scope) => fileAccess('read', file_path, scope),
  async run({ file_path, offset = 1, limit, column, pages }, call) {
    const file = await call.workspace.viewFile({ ...pathRequest(file_path, call), pages });
    if ('media' in file) return { text: file.caption, media: [file.media] };
    const empty = file.text === '' ? '(The file is empty.)' : `(The file ends before line ${offset}.)`;
    // Masked before it is cut into pages, which could split a secret.
    const page = pageOf(linesOf(call.services.redact(file.text), offset), {
      limit,
      column,
      window: call.window,
      empty,
    });
    const warnings = file.warnings.map((warning) => `\n[${warning}]`);
    return { ...page, text: page.text + warnings.join(''), file: file.version };
  },
});

const writeInput = strictInput({ file_path: filePath, content: z.string() });

const write = fileTool({
  ...CHANGES,
  name: 'Write',
  writesOnlyItsInput: true,
  description: 'Creates or replaces a text file, and its folders. To change part of a file, use Edit.',
  input: writeInput,
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, {
      replacesAll: true,
      apply: (old) => ({
        text: withLineEndsOf(old ?? '', withStraysOf(old ?? '', content)),
        report: `${old === undefined ? 'Created' : 'Replaced'} ${file_path} (${grouped(content.length)} characters).`,
      }),
    }),
});

const append = fileTool({
  ...CHANGES,
  name: 'Append',
  description: 'Adds text to the end of a file, exactly as given. Use it to write a long file in parts.',
  input: writeInput,
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, {
      apply: (old = '') => ({
        text: old + withLineEndsOf(old, content.toWellFormed()),
        report: `Added ${grouped(content.length)} characters to ${file_path}.`,
      }),
    }),
});

const edit = fileTool({
  ...CHANGES,
  name: 'Edit',
  writesOnlyItsInput: true,
  description:
    "Replaces old_string with new_string in a file. It must match exactly, without Read's line numbers, and only " +
    'once unless replace_all is set.',
  input: strictInput({ file_path: filePath, old_string: z.string(), new_string: z.string(), replace_all: flag }),
  run: (given, call) =>
    changeText(given.file_path, call, { apply: (text, remarks) => edited(text, remarks, given, call) }),
});

const list = fileTool({
  ...READS,
  name: 'LS',
  description: 'Lists a folder, by default the workspace. Folders end in / and links in @.',
  input: z.object({ path: z.string().optional() }),
  access: ({ path = '.' }, scope) => fileAccess('read', path, scope),
  async run({ path = '.' }, call) {
    const names = await call.workspace.listFolder(pathRequest(path, call));
    return { text: names.join('\n') || '(The folder is empty.)' };
  },
});

const glob = fileTool({
  ...READS,
  name: 'Glob',
  description: 'Finds files by a pattern such as **/*.ts. Gives the newest 100, ignored files last.',
  input: z.object({ pattern: z.string().min(1), path: z.string().optional().describe('The folder to search') }),
  access: (given, scope) => ({ kind: 'read', path: splitGlob(given, scope).path }),
  run: async (given, call) => ({
    text: await call.workspace.findFiles({ ...splitGlob(given, call), rules: call.rules }, call),
  }),
});

const grep = fileTool({
  ...READS,
  name: 'Grep',
  description: 'Searches files with ripgrep, honouring .gitignore. By default it lists the files that match.',
  input: z.object({
    pattern: z.string(),
    path: z.string().optional(),
    glob: z.string().optional(),
    type: z.string().optional().describe('Such as js or py'),
    output_mode: z.enum(['files_with_matches', 'content', 'count']).optional(),
    '-i': flag,
    '-o': flag,
    '-n': flag,
    '-A': count,
    '-B': count,
    '-C': count,
    context: count,
    head_limit: count.describe('Default 250; 0 for all'),
    offset: count,
    multiline: flag,
  }),
  access: ({ path = '.' }, scope) => fileAccess('read', path, scope),
  run: async ({ path = '.', ...options }, call) => ({
    text: await call.workspace.searchFiles({ ...options, ...pathRequest(path, call) }, call),
  }),
});

export const fileTools = [read, write, edit, append, list, glob, grep];

/** Gives `access` and `run` the type of the tool's own input. */
function fileTool<Input>(tool: Omit<Tool<NoInfer<Input>>, 'input'> & Pick<Tool<Input>, 'input'>): Tool {
  return tool;
}

/** The gate judges the very path that the tool will use. */
function fileAccess(kind: 'read' | 'edit', path: string, { workspace }: ToolScope): Access {
  return { kind, path: resolveToolPath(workspace.path, path) };
}

function pathRequest(path: string, { workspace, rules }: CallContext): Pick<CallContext, 'rules'> & { path: string } {
  return { path: resolveToolPath(workspace.path, path), rules };
}

/** A pattern that starts elsewhere, such as `/etc/*`, `~/*` or `../*`, names the folder that is read. */
function splitGlob(
  { pattern, path = '.' }: { pattern: string; path?: string },
  { workspace }: ToolScope,
): { path: string; pattern: string } {
  const folder = resolveToolPath(workspace.path, path);
  const [, start, rest] = /^((?:\.{0,2}\/)(?:[^*?[{]*\/)?)(.+)$/s.exec(expandLeadingHome(pattern)) ?? [];
  return start && rest ? { path: resolve(folder, start), pattern: `/${rest}` } : { path: folder, pattern };
}
