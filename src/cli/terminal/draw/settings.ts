/** The settings in force, under a heading for each source. A table would cut the paths and rules that one came to read. */
import { bold, printable } from '../style.js';
import { hang, wrapWords } from '../width.js';

interface Setting {
  key: string;
  value: unknown;
  source: string;
}

/** The defaults come first, so that what a person has set is still in the window at the end. */
export function drawSettings(settings: Setting[], width: number, stream?: NodeJS.WriteStream): string[] {
  const sources = new Set(['default', ...settings.map(({ source }) => source)]);
  return [...sources].flatMap((source, index) => [
    ...(index > 0 ? [''] : []),
    ...wrapWords(printable(source === 'default' ? 'Defaults' : `From ${source}`), width).map((row) =>
      bold(row, stream),
    ),
    ...settings.filter((setting) => setting.source === source).flatMap((setting) => drawSetting(setting, width)),
  ]);
}

function drawSetting({ key, value }: Setting, width: number): string[] {
  // The spaces give a long list places to break.
  const spaced = JSON.stringify(value, null, 1).replace(/\n */g, ' ');
  return hang('  ', wrapWords(printable(`${key}: ${spaced}`), width - 4), '    ');
}
