// The declarations that the package's entry points reach, and a program that was written against them.
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export function record({ build }, folder) {
  function copy(name) {
    // Git ignores any folder that is called dist.
    const [from, to] = [join(build, 'dist', name), join(folder, 'declarations', name)];
    if (existsSync(to)) return;
    cpSync(from, to);
    for (const [, path] of readFileSync(from, 'utf8').matchAll(/(?:from |import\()['"](\.[^'"]+)\.js['"]/g)) {
      copy(join(dirname(name), `${path}.d.ts`));
    }
  }
  for (const entry of ['index.d.ts', 'workflow.d.ts', 'testing/index.d.ts']) copy(entry);
  cpSync(new URL('samples/program.ts', import.meta.url), join(folder, 'program.ts'));
}
