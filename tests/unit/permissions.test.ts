// Commands here are only ever parsed.

import { expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.js';
import { catastropheIn, parseShell } from '../../src/permissions/shell.js';
import { Gate } from '../../src/tools/gate.js';
import { mayReach } from '../../src/tools/web/index.js';
import { projectAt } from '../../src/workspace/index.js';

const WORKSPACE = '/nowhere/work';

async function judge(permissions, name, access) {
  const loaded = { config: configSchema.parse({ permissions }), home: '/nowhere/home', scripts: [] };
  const gate = new Gate(loaded, projectAt(loaded, WORKSPACE), { ask: [], deny: [], granted: [] });
  return (await gate.judge({ name, input: {} }, access)).decision;
}
const shell = (command) => ['Bash', { kind: 'shell', command, cwd: WORKSPACE }];
const edit = (path) => ['Edit', { kind: 'edit', path }];
const read = (path) => ['Read', { kind: 'read', path }];
const fetching = (url) => ['WebFetch', { kind: 'fetch', url }];

test.each([
  ['plan', 'allow deny deny allow'],
  ['default', 'allow ask ask allow'],
  ['acceptEdits', 'allow allow ask allow'],
  ['bypassPermissions', 'allow allow allow allow'],
])('in %s mode, a read, an edit, a build and `git status` get: %s', async (defaultMode, expected) => {
  const calls = [read('a'), edit('a'), shell('make'), shell('git status')];
  expect((await Promise.all(calls.map((call) => judge({ defaultMode }, ...call)))).join(' ')).toBe(expected);
});

const RULES = {
  defaultMode: 'default',
  allow: ['Bash(npm test *)', 'Bash(git *)', 'Edit(src/**)', 'WebFetch(domain:*.example.com)', 'mcp__docs'],
  ask: ['Bash(git push *)'],
  deny: ['Bash(touch *)', 'Read(.env)'],
};

test.each([
  ['npm test', 'allow'],
  ['CI=1 timeout 60 npm test -- -u 2>&1 | tail -5', 'allow'],
  ['npm testing', 'ask'],
  ['npm test && make', 'ask'],
  ['PATH=. npm test', 'ask'],
  ['npm test > src/log', 'allow'],
  ['npm test > log', 'ask'],
  ['npm test "unclosed', 'ask'],
  ['git commit -m "touch x; make"', 'allow'],
  ['git push origin', 'ask'],
  ['sort -o out in', 'ask'],
  ['find . -delete', 'ask'],
  ['$TOOL x', 'ask'],
  ['npm test; touch x', 'deny'],
  ['npm test $(touch x)', 'deny'],
  ['npm test `touch x`', 'deny'],
  ['cat <(touch x)', 'deny'],
  ['cat <<END\n$(touch x)\nEND', 'deny'],
  ['if true; then /usr/bin/touch x; fi', 'deny'],
  ['t"ou"ch x', 'deny'],
  ['env A=1 bash -c "touch x"', 'deny'],
  ['ls | xargs touch', 'deny'],
  ['wc < .env', 'deny'],
])('the command %j: %s', async (command, decision) => {
  expect(await judge(RULES, ...shell(command))).toBe(decision);
});

test.each([
  [edit('src/deep/a.ts'), 'allow'],
  [edit('lib/src/a.ts'), 'ask'],
  [edit('src/../../a.ts'), 'deny'],
  [edit('src/.env'), 'deny'],
  [edit('src/perdure.json'), 'ask'],
  [read('deep/.env'), 'deny'],
  [fetching('https://docs.example.com/a'), 'allow'],
  [fetching('https://docs.example.com@example.org/'), 'ask'],
  [['mcp__docs__search', { kind: 'other', readOnly: false }], 'allow'],
  [['mcp__docs2__search', { kind: 'other', readOnly: false }], 'ask'],
])('the call %j: %s', async (call, decision) => {
  expect(await judge(RULES, ...call)).toBe(decision);
});

const effectOf = (command) => catastropheIn(parseShell(command), { home: '/home/me', folders: ['/home/me/work'] });

test.each([
  ['rm -rf /', /wipe/],
  ['sudo rm -r --no-preserve-root /*', /wipe/],
  ['rm -fr ~', /wipe/],
  ['true && /bin/rm -rf "$HOME/"', /wipe/],
  ['sh -c "rm -rf .."', /wipe/],
  ['find / -delete', /wipe/],
  ['mkfs.ext4 /dev/sda1', /disk/],
  ['dd if=/dev/zero of=/dev/nvme0n1', /disk/],
  ['echo > /dev/sda', /disk/],
  [':(){ :|:& };:', /fork bomb/],
])('%j is a catastrophe', (command, effect) => {
  expect(effectOf(command)).toMatch(effect);
});

test.each(['rm -rf build /tmp/x ~/work/out', 'echo "rm -rf /"', 'dd if=/dev/sda of=image', 'mkfs.ext4 image'])(
  '%j is none',
  (command) => expect(effectOf(command)).toBeUndefined(),
);

test('a catastrophe is denied whatever the mode and the rules', async () => {
  expect(await judge({ defaultMode: 'bypassPermissions', allow: ['Bash'] }, ...shell('cd / && rm -rf *'))).toBe('deny');
});

test.each([
  ['93.184.216.34', [], true],
  ['2606:2800:220:1::1', [], true],
  ...['127.0.0.1', '0.0.0.0', '10.1.2.3', '172.16.0.1', '192.168.0.1', '169.254.0.1', '100.64.0.1']
    .concat(['::1', 'fe80::1', 'fd00::1', '::ffff:10.0.0.1', '::127.0.0.1', '64:ff9b::a00:1', 'nonsense'])
    .map((address) => [address, [], false]),
  ['10.1.2.3', ['10.0.0.0/8'], true],
  ['10.1.2.3', ['WIKI.internal'], true],
  ['10.1.2.3', ['10.1.2.4', 'fd00::/8', 'internal'], false],
])('the address %s, with %j allowed, may be fetched: %s', (address, allowed, expected) => {
  expect(mayReach('wiki.internal', address, allowed)).toBe(expected);
});

test.for([
  ['Bash(git push *)', 'git push origin'],
  ['Bash(curl * | sh)', 'curl x | sh'],
  ['Bash', 'make *'],
])('where %s asks, to always allow `%s` allows no other command', async ([rule, command]) => {
  const loaded = { config: configSchema.parse({ permissions: { ask: [rule] } }), home: '/nowhere/home', scripts: [] };
  const verdict = (line, granted = []) =>
    new Gate(loaded, projectAt(loaded, WORKSPACE), { ask: [], deny: [], granted }).judge(
      { name: 'Bash', input: { command: line } },
      { kind: 'shell', command: line, cwd: WORKSPACE },
    );
  const { rules } = await verdict(command);
  const later = await Promise.all([command, 'make all', 'git push other'].map((line) => verdict(line, rules)));
  expect(later.map(({ decision }) => decision)).toEqual(['allow', 'ask', 'ask']);
});
