import { z } from 'zod';
import { resolveToolPath } from '../../host/paths.js';
import { decodeText, encodingWarnings } from '../../host/text-encoding.js';
import { grouped } from '../../policy/text.js';
import { fitImage, imageTypeOf, isHeic, isPdf, pdfBlock } from '../content/media.js';
import { linesOf, pageOf } from '../content/page.js';
import type { Tool } from '../tool.js';
import { fileAccess, notFound } from './paths.js';
import { readWhole, versionOf } from './text-file.js';

const input = z.object({
  file_path: z.string().min(1),
  offset: z.int().nonnegative().optional().describe('First line, from 1'),
  limit: z.int().positive().optional().describe('Lines. Default 2000'),
  column: z.int().nonnegative().optional().describe('To go on within a very long line'),
  pages: z
    .string()
    .regex(/^\d+(-\d+)?$/)
    .optional()
    .describe('Of a PDF, such as "1-5". At most 20'),
});

export const read: Tool<z.output<typeof input>> = {
  name: 'Read',
  description: 'Reads a text file with line numbers, an image or a PDF. Relative paths start at the workspace.',
  input,
  parallel: true,
  replaySafe: true,
  access: ({ file_path }, scope) => fileAccess('read', file_path, scope),
  async run({ file_path, offset = 1, limit, column, pages }, call) {
    const { workspace, window, services } = call;
    const path = resolveToolPath(workspace, file_path);
    const { bytes } = (await readWhole(path)) ?? {};
    if (!bytes) throw await notFound(path, call);
    if (imageTypeOf(bytes)) {
      const { block, change } = await fitImage(bytes);
      return { text: `The image ${path}${change ? `, ${change}` : ''}:`, media: [block] };
    }
    if (isHeic(bytes)) throw new Error(`${path} is a HEIC photo. Convert it to JPEG, as with heif-convert or sips.`);
    if (isPdf(bytes)) {
      const { block, about } = await pdfBlock(bytes, pages);
      return { text: `The PDF ${path}, ${about}:`, media: [block] };
    }
    const decoded = decodeText(bytes);
    if (!decoded)
      throw new Error(`${path} is a binary file of ${grouped(bytes.length)} bytes. Look into it with Bash.`);
    const empty = decoded.text === '' ? '(The file is empty.)' : `(The file ends before line ${offset}.)`;
    // Before it is cut into pages, which could split a secret.
    const page = pageOf(linesOf(services.redact(decoded.text), offset), { limit, column, window, empty });
    const warnings = encodingWarnings('The file', decoded.encoding).map((warning) => `\n[${warning}]`);
    return { ...page, text: page.text + warnings.join(''), file: versionOf(path, bytes, workspace) };
  },
};
