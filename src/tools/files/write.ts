import { z } from 'zod';
import { withStraysOf } from '../../host/stray-bytes.js';
import { grouped } from '../../policy/text.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { Tool } from '../tool.js';
import { fileAccess } from './paths.js';
import { changeText, withLineEndsOf } from './text-file.js';

const input = strictInput({ file_path: z.string().min(1), content: z.string() });
type WriteTool = Tool<z.output<typeof input>>;

const common = {
  input,
  parallel: false,
  replaySafe: true,
  access: ({ file_path }, scope) => fileAccess('edit', file_path, scope),
} satisfies Partial<WriteTool>;

export const write: WriteTool = {
  ...common,
  name: 'Write',
  description: 'Creates or replaces a text file, and its folders. To change part of a file, use Edit.',
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, {
      replacesAll: true,
      apply: (old) => ({
        text: withLineEndsOf(old ?? '', withStraysOf(old ?? '', content)),
        report: `${old === undefined ? 'Created' : 'Replaced'} ${file_path} (${grouped(content.length)} characters).`,
      }),
    }),
};

export const append: WriteTool = {
  ...common,
  name: 'Append',
  description: 'Adds text to the end of a file, exactly as given. Use it to write a long file in parts.',
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, {
      apply: (old = '') => ({
        text: old + withLineEndsOf(old, content.toWellFormed()),
        report: `Added ${grouped(content.length)} characters to ${file_path}.`,
      }),
    }),
};
