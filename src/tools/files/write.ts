import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import type { Tool } from '../tool.js';
import { changeText, withLineEndsOf } from './text-file.js';

const input = z.object({ file_path: z.string().min(1), content: z.string() });
type WriteTool = Tool<z.output<typeof input>>;

const common = {
  input,
  parallel: false,
  replaySafe: true,
  access: ({ file_path: path }) => ({ kind: 'edit', path }),
} satisfies Partial<WriteTool>;

export const write: WriteTool = {
  ...common,
  name: 'Write',
  description: 'Creates or replaces a text file, and its folders. To change part of a file, use Edit.',
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, (old) => ({
      text: withLineEndsOf(old ?? '', content),
      report: `${old === undefined ? 'Created' : 'Replaced'} ${file_path} (${grouped(content.length)} characters).`,
    })),
};

export const append: WriteTool = {
  ...common,
  name: 'Append',
  description: 'Adds text to the end of a file, exactly as given. Use it to write a long file in parts.',
  run: ({ file_path, content }, call) =>
    changeText(file_path, call, (old = '') => ({
      text: old + withLineEndsOf(old, content),
      report: `Added ${grouped(content.length)} characters to ${file_path}.`,
    })),
};
