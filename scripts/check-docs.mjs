// Checks that the manual's links, their anchors, and the paths of the repository that it names all exist.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { marked } from 'marked';

/** Code that starts so is a path of this repository. A reader's own are safe in a code block, or with a wildcard. */
const OWN_PATH = /^(src|tests|scripts|examples|bench|\.ci)\/[\w./-]*$/;

const root = fileURLToPath(new URL('..', import.meta.url));

function tokensOf(page) {
  const tokens = [];
  marked.walkTokens(marked.lexer(readFileSync(join(root, page), 'utf8')), (token) => void tokens.push(token));
  return tokens;
}

/** As GitHub makes them. */
function anchorsOf(page) {
  const headings = tokensOf(page).filter(({ type }) => type === 'heading');
  return headings.map(({ text }) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function isBroken(page, { type, href, text }) {
  if (type === 'codespan') return OWN_PATH.test(text) && !existsSync(join(root, text));
  if (href === undefined || URL.canParse(href)) return false;
  const [path, anchor] = href.split('#');
  const target = path ? join(dirname(page), path) : page;
  return !existsSync(join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
}

const manual = readdirSync(join(root, 'docs'), { recursive: true }).map((name) => join('docs', name));
const pages = [...readdirSync(root), ...manual];
for (const page of pages.filter((name) => name.endsWith('.md'))) {
  for (const { href, text } of tokensOf(page).filter((token) => isBroken(page, token))) {
    console.error(`${page} names ${href ?? text}, which does not exist.`);
    process.exitCode = 1;
  }
}
