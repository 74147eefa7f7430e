import { expect, test } from 'vitest';
import { commandNamedIn } from '../../src/workspace/project/commands.js';
import { skillNamedIn } from '../../src/workspace/project/skills.js';
import { scratch } from '../support/scratch.js';

const MESSAGE = '/go A B C D E F G H I J';
const fenced = (language: string, code: string) => `\`\`\`${language}\n${code}\n\`\`\``;

async function asSkill(body: string, header = ''): Promise<string> {
  const workspace = scratch({ 'skills/go/SKILL.md': `---\ndescription: Go\n${header}---\n${body}` });
  return (await skillNamedIn(MESSAGE, workspace, workspace)).text.replace(/^.*\n\n/, '');
}

async function asCommand(body: string): Promise<string> {
  return (await commandNamedIn(MESSAGE, [scratch({ '.claude/commands/go.md': body })])).text;
}

test.each([
  "Run awk '{print $1}' on it.",
  "Run `awk -F',' -v n=2 '$2 > n && !seen[$0]++'`.",
  "perl -pe 's/(a)(b)/$2$1/' or sh -c 'echo $1'",
  "Use `name.replace(/(a)/, '$1')` and `SELECT * FROM t WHERE id = $1`.",
  'It is $2 a month, $3/user, $1 per call or $4 each.',
  'It is $2 / month, $1/GB, $2 a night, $2 annually, or between $1 and $2 a month. Keep it under $10.',
  'Define:\n\n    greet() {\n      echo "$1"\n    }',
  'It costs $2. We made $1M, then $2 million, at $1.50 or $3-$10.',
  'Write \\$1, \\$ARGUMENTS, $$1 or $2^n$.',
  fenced('bash', "awk '\n  $1 == 2\n' log"),
  fenced('sh', 'greet() {\n  echo "$1"\n}'),
  fenced('', '#!/bin/sh\ncp "$1" "$2"'),
  fenced('sql', 'select $1, $2'),
  '~~~nginx\nrewrite ^/(.*) /new/$1;\n~~~',
])('%j reaches the model as written, and does not shift the count', async (literal) => {
  const [body, filled] = [`${literal}\nMove $1 to $2.`, `${literal}\nMove A to B.`];
  expect([await asSkill(body), await asCommand(body)]).toEqual([filled, filled]);
});

test.each([
  ['Give $1 a review, and run `gh pr view $1`.', 'Give A a review, and run `gh pr view A`.'],
  [
    "Search for '$1' in $2, but don't use sed on $3 if it's long.",
    "Search for 'A' in B, but don't use sed on C if it's long.",
  ],
  ["awk '{print $2}' $1", "awk '{print $2}' A"],

  ['Post {"id": "$1"} to $1/$2, as $1$2.', 'Post {"id": "A"} to A/B, as AB.'],
  [fenced('python', 'run("$ARGUMENTS", "$ARGUMENTS[1]")'), fenced('python', 'run("A B C D E F G H I J", "B")')],
])('%j is filled in', async (body, filled) => {
  expect([await asSkill(body), await asCommand(body)]).toEqual([filled, filled]);
});

test('a shell block and a lone number are filled in only where arguments are expected', async () => {
  const [body, filled] = [`${fenced('bash', 'git log "$1"')}\nThen $3.`, `${fenced('bash', 'git log "A"')}\nThen C.`];
  expect(await asSkill(body)).toBe(body);
  expect([await asSkill(body, 'argument-hint: BRANCH\n'), await asCommand(body)]).toEqual([filled, filled]);
});
