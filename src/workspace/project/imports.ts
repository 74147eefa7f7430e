/** `@path` in instructions and commands: the named file's text is added below the text that names it. */
import { realpath } from 'node:fs/promises';
import { dirname, relative } from 'node:path';
import { grouped, messageOf } from '../../policy/text.js';
import { contains, resolveToolPath } from '../../system/paths.js';
import { readOwnText } from './markdown.js';

/** As in Claude Code. */
const MOST_HOPS = 5;
const MOST_CHARACTERS = 400_000;

const CODE = /^[ \t]*(`{3,}|~{3,})[\s\S]*?(?:^[ \t]*\1|(?![\s\S]))|`[^`\n]*`/gm;
const MENTION = /(?<=^|[\s(*])@((?:\\ |\S){1,500})/g;

/** One reading of a project's texts. A file goes in once, however often it is named, which also ends cycles. */
export class Importer {
  readonly #included = new Set<string>();
  #characters = 0;

  constructor(
    /** Nothing outside it is read. */
    readonly root: string,
    /** Whether the session's rules let the model see a file. */
    readonly mayInclude: (path: string) => boolean,
    readonly warnings: string[] = [],
  ) {}

  /** Counts a file as gone in. False if it already had. */
  async claim(path: string): Promise<boolean> {
    const real = await realpath(path).catch(() => path);
    return !this.#included.has(real) && Boolean(this.#included.add(real));
  }

  /** `text` is that of the file `source`. Its paths count from `folder`. */
  async expand(text: string, source: string, folder = dirname(source), hops = 0): Promise<string> {
    const parts = [text];
    for (const name of mentionsIn(text)) {
      const path = resolveToolPath(folder, name);
      try {
        const imported = await this.#read(name, path, hops);
        if (imported === undefined) continue;
        const whole = await this.expand(imported.trim(), path, dirname(path), hops + 1);
        parts.push(`## Contents of ${relative(this.root, path)}\n${whole}`);
      } catch (error) {
        this.warnings.push(`@${name} in ${source} is left out: ${messageOf(error)}.`);
      }
    }
    return parts.join('\n\n');
  }

  /** Undefined for a mention that is no import, or whose file has gone in already. */
  async #read(name: string, path: string, hops: number): Promise<string | undefined> {
    if (!contains(this.root, path)) throw new Error('it is outside the project');
    const real = await realpath(path).catch(() => undefined);
    // People and packages are mentioned in the same way: @alice, @types/node.
    if (real === undefined && /^\.\.?\/|\.(md|txt|json)$/i.test(name)) throw new Error('there is no such file');
    if (real === undefined || this.#included.has(real)) return undefined;
    if (!contains(this.root, real)) throw new Error('it is a link that leads out of the project');
    if (!this.mayInclude(path)) throw new Error('a permission rule forbids reading it');
    if (hops >= MOST_HOPS) throw new Error(`imports nest ${MOST_HOPS} deep at most`);
    const text = await readOwnText(path, this.root, this.warnings);
    if (this.#characters + (text?.length ?? 0) > MOST_CHARACTERS) {
      throw new Error(`imports may add ${grouped(MOST_CHARACTERS)} characters at most`);
    }
    this.#characters += text?.length ?? 0;
    this.#included.add(real);
    return text;
  }
}

/** Those in code are only examples. Punctuation after one is not part of its path. */
export function mentionsIn(text: string): string[] {
  const names = [...text.replace(CODE, ' ').matchAll(MENTION)].map(([, name = '']) =>
    name.replace(/[.,;:!?)*"']+$|#.*/, '').replaceAll('\\ ', ' '),
  );
  return [...new Set(names)].filter(Boolean);
}
