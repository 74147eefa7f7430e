// Builds dist/: the library, the command, the console, and the workflow bundle, so that no worker waits for webpack.
import { execFileSync } from 'node:child_process';
import { appendFileSync, chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** Node takes about a millisecond to load a file, and these packages' many files were half of the command's start. */
const INLINED = [
  '@anthropic-ai/sdk',
  'zod',
  // It extends zod's classes, so it must see the same copy.
  '@hono/zod-openapi',
  'unbash',
  'commander',
  'diff',
  'picocolors',
  'smol-toml',
  'fast-string-width',
  'fast-wrap-ansi',
];

const inRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const { dependencies, peerDependencies } = JSON.parse(readFileSync(inRoot('package.json'), 'utf8'));

rmSync(inRoot('dist'), { recursive: true, force: true });
execFileSync(inRoot('node_modules/.bin/tsc'), ['--project', inRoot('tsconfig.json')], { stdio: ['ignore', 2, 2] });

// Users do not install the PDF library, so the licences of its parts go along with the bundle.
const pdfBundle = inRoot('dist/media/pdf-lib.js');
const { metafile } = await build({
  absWorkingDir: inRoot(''),
  entryPoints: ['src/media/pdf-lib.ts'],
  outfile: pdfBundle,
  bundle: true,
  format: 'esm',
  mainFields: ['module', 'main'],
  platform: 'node',
  target: 'node20',
  metafile: true,
});
const packageOf = (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [];
for (const folder of new Set(Object.keys(metafile.inputs).flatMap(packageOf))) {
  for (const name of readdirSync(inRoot(folder)).filter((name) => /^licen[cs]e/i.test(name))) {
    const notice = `${folder}/${name}\n${readFileSync(inRoot(`${folder}/${name}`), 'utf8')}`;
    appendFileSync(pdfBundle, `\n${notice.replace(/^/gm, '// ')}\n`);
  }
}

rmSync(inRoot('dist/cli'), { recursive: true });
await build({
  entryPoints: [inRoot('src/cli/main.ts')],
  outdir: inRoot('dist/cli'),
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !INLINED.includes(name)),
  // For the CommonJS among their own dependencies.
  banner: {
    js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
  },
});
chmodSync(inRoot('dist/cli/main.js'), 0o755);

await build({
  entryPoints: [
    { in: inRoot('src/console/main.tsx'), out: 'console' },
    { in: inRoot('src/console/styles/index.css'), out: 'console' },
    { in: inRoot('src/console/index.html'), out: 'index' },
    { in: inRoot('src/console/icon.svg'), out: 'icon' },
  ],
  outdir: inRoot('dist/console'),
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
});

const { bundleWorkflows, PREBUILT_BUNDLE } = await import('../dist/worker/bundle.js');
writeFileSync(PREBUILT_BUNDLE, await bundleWorkflows());
