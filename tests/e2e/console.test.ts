import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { sharedBrowser, textsOf } from '../support/browser.js';
import { cli, inRepository } from '../support/cli.js';
import { sharedBackEnd, TOKENS } from '../support/http.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, GATE, PATIENTLY, steps, together, uniqueId } from '../support/scripts.js';
import { signalChild } from '../support/signals.js';

const HOSTILE = [
  '<script>document.title = "taken"</script>',
  'Inline <img src="http://images.invalid/a.png" onerror="document.title = `taken`"> too.',
  '![a pixel](http://images.invalid/b.png) [script](javascript:alert(1)) [data](data:text/html,x) [own](/v1/me)',
  '**Bold** and [a page](https://pages.invalid/) &amp; `<b>`',
  '[^1]: footnote',
].join('\n\n');
const ODD_TOKEN = 'a"b<c>d`e%41f#g&h+0123456789';
const COUNT = Array.from({ length: 400 }, (_, index) => `n${index}`).join(' ');
const GLOBS = together(...Array.from({ length: 100 }, (_, index) => call('Glob', { pattern: `p${index}` })));

const SCRIPTS = {
  // A right-to-left override and a blank letter, which would make the command look like another.
  Hostile: steps(bash('touch "<i>a\u202eb\u3164"'), (request) => `${HOSTILE}\n\n${echo(request)}`),
  // Half of the text comes, and the stream then stays open.
  Count: steps(bash(`echo early; ${GATE}; echo late`), {
    text: COUNT,
    stream: { chunk: 6, delayMs: 8, fault: 'pings' },
  }),
  Ask: steps(bash('touch asked')),
  Long: steps(GLOBS, 'That was all.'),
};

const backEnd = sharedBackEnd((request) => {
  if (request.lastText.includes('Are you there?')) return 'Yes.';
  return SCRIPTS[/Hostile|Count|Ask|Long/.exec(request.text)![0]](request);
});
const newPage = sharedBrowser();
let server;

/** It only fronts the shared worker, so killing it stops no session. */
async function startServe(address: string) {
  const config = join(scratch(), 'serve.json');
  const tokens = { ...TOKENS, odd: { token: ODD_TOKEN, role: 'approve' } };
  writeFileSync(config, JSON.stringify({ version: 1, logLevel: 'silent', serve: { address, tokens } }));
  const args = ['serve', '--no-worker', '--task-queue', backEnd.taskQueue, '--config', config];
  const child = spawn(process.execPath, [inRepository('dist/cli/main.js'), ...args], {
    env: backEnd.env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(child, 'exit');
  const kill = () => {
    signalChild(child, 'SIGKILL');
    return ended;
  };
  const [said] = await Promise.race([once(child.stdout, 'data'), ended]);
  server = { url: /http:\S+/.exec(String(said))![0], kill };
}
beforeAll(() => startServe('127.0.0.1:0'));
afterAll(() => server?.kill());

const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
const region = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
const holding = (text: string) => [expect.stringContaining(text)];

async function signIn(page: Page, token: string) {
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');
}

async function openNew(page: Page, text: string) {
  const id = uniqueId();
  await backEnd.client.send(id, text, { input: { workspace: backEnd.workspace } });
  await page.goto(`${server.url}/#session=${id}`);
  await signIn(page, TOKENS.maria.token);
  return id;
}

test('the web demo shows the list, a whole session and what waits for a person, and leaves nothing', async (context) => {
  const page = await newPage(context);
  const temporary = scratch();
  const demo = (await cli()).start(['demo', '--web'], { env: { TMPDIR: temporary, ANTHROPIC_API_KEY: undefined } });
  // SIGKILL would leave the demo's own processes behind.
  onTestFinished(async () => void (await demo.kill('SIGTERM')));
  await page.goto((await demo.said(/Open (\S+)/))![1]);

  const listed = page.getByRole('navigation').getByRole('listitem');
  await textsOf(listed.locator('.state')).toSatisfy(
    (states) =>
      `${states.slice(0, 2).sort()} ${states.slice(2).sort()}` ===
      'Needs an answer,Needs approval Answered,Failed,Waiting',
  );
  expect(page.url()).not.toContain('token');
  await button(page, 'Failed').click();
  await textsOf(listed).toEqual([expect.stringMatching(/^Translate the invoice template Failed \$0\.0\d+ · /)]);
  await button(page, 'All').click();

  // By keyboard alone, from the filter to a session.
  await page.keyboard.press('/');
  await page.keyboard.type('cent short');
  await textsOf(listed).toEqual(holding('Some invoices'));
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');

  const approval = region(page, 'Approval');
  await textsOf(approval.locator('.removed')).toEqual(holding('return Math.round(amount * 100) / 100;'));
  await textsOf(approval.locator('.added')).toHaveLength(3);
  await textsOf(region(page, 'Plan').locator('.in_progress')).toEqual(['Fix the rounding']);
  await textsOf(page.locator('.call strong, .notice.recovery').filter({ hasNotText: /^Overloaded/ })).toEqual([
    ...['TodoWrite', 'Bash', 'Read', 'TodoWrite', 'Agent', 'TodoWrite'],
    ...[expect.stringMatching(/^Summarised: 152,/), 'Read', expect.stringMatching(/^Reply cut: escalate/), 'Write'],
    ...[expect.stringMatching(/^Downgrade claude-opus/), 'TodoWrite', 'Edit'],
  ]);
  await page.locator('summary', { hasText: 'node --test' }).click();
  await textsOf(page.locator('.result')).toEqual(holding('half a cent rounds up'));
  expect(await page.getByRole('link', { name: 'Temporal UI' }).getAttribute('href')).toMatch(
    /^http:\/\/[\w.]+:\d+\/namespaces\/default\/workflows\/demo-\w+-5$/,
  );

  await button(page, 'Approve').click();
  await textsOf(page.getByRole('row').last()).toEqual(['1.255 1.25 1.26']);
  await textsOf(approval).toEqual([]);
  await textsOf(region(page, 'Changed files').getByRole('button')).toEqual([
    'src/money.js +3 −1',
    'test/money.test.js +7 −0',
  ]);
  await page.getByRole('button', { name: 'test/money.test.js +7' }).click();
  await textsOf(page.getByRole('dialog').locator('.added').first()).toEqual(holding('import assert'));
  await page.keyboard.press('Escape');

  const marks = await page.locator('.plot .mark').evaluateAll((all) => all.map((mark) => mark.classList[1]));
  expect(marks).toEqual(['compaction', 'escalation', 'downgrade']);
  await page.getByRole('slider', { name: 'Step' }).press('Home');
  await textsOf(page.locator('figcaption')).toEqual(holding('Step 1 · 8,000 tokens · $0.0'));

  await region(page, 'Subagents').getByRole('link', { name: 'Find callers of toCents answered' }).click();
  await textsOf(page.locator('.turn-end')).toEqual(holding('src/invoice.js:4'));

  // A phone shows one column at a time.
  await page.setViewportSize({ width: 375, height: 700 });
  await page.getByRole('link', { name: 'All sessions' }).click();
  await page.getByLabel('Filter sessions').fill('export');
  await page.getByRole('link', { name: 'Add an export' }).click();
  await page.getByLabel('JSON Lines').check();
  expect(await page.getByRole('navigation').isVisible()).toBe(false);
  await button(page, 'Answer').click();
  await textsOf(page.locator('blockquote')).toEqual(holding('→ JSON Lines'));
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);

  expect(await demo.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(readdirSync(temporary).filter((name) => name.startsWith('perdure-demo'))).toEqual([]);
});

test('each role gets its controls, and hostile text stays text', async (context) => {
  const page = await newPage(context);
  const { workspace } = backEnd;
  await page.goto(server.url);
  await signIn(page, 'not-the-right-token');
  await textsOf(page.getByRole('alert')).toEqual(holding('token'));

  await signIn(page, TOKENS.app.token);
  await page.getByLabel('Workspace').fill(workspace);
  await page.getByLabel('Permissions').selectOption('Ask before changes');
  await page
    .locator('[type=file]')
    .setInputFiles({ name: 'notes.txt', mimeType: 'text/plain', buffer: Buffer.from('Größe') });
  await page.getByLabel('Message').fill('Hostile <b>words</b>');
  await page.keyboard.press('Enter');

  await textsOf(page.locator('.message')).toEqual([
    expect.stringMatching(/^app · .* Hostile <b>words<\/b> notes\.txt/),
  ]);
  const [, saved] = /\[file:(.+)\]/.exec(await page.locator('.message').innerText())!;
  expect(readFileSync(saved.startsWith('/') ? saved : join(workspace, saved), 'utf8')).toBe('Größe');
  const command = 'touch "<i>a\\u{202e}b\\u{3164}"';
  await textsOf(region(page, 'Approval')).toEqual(holding(`command ${command} Your token may not approve`));
  await textsOf(page.locator('.call .subject')).toEqual([command]);

  await button(page, 'Sign out').click();
  await signIn(page, TOKENS.reader.token);
  await textsOf(page.locator('.heading .state')).toEqual(['Needs approval']);
  expect(await page.getByLabel(/^(Message|New session)$/).count()).toBe(0);

  await button(page, 'Sign out').click();
  await signIn(page, TOKENS.maria.token);
  // By keyboard alone, past the list and the conversation.
  await page.getByLabel('Reason for denying').waitFor();
  await page.getByLabel('Message').waitFor();
  await page.keyboard.press('m');
  await page.keyboard.press('Shift+Tab');
  await page.keyboard.type('Not that name\n');
  const answer = page.locator('.turn-end .markdown');
  await textsOf(answer).toEqual(holding('Not that name'));
  expect(existsSync(join(workspace, '<i>a\u202eb\u3164'))).toBe(false);
  await page.locator('.call.denied summary').click();
  await textsOf(page.locator('.result small')).toEqual(['Answered by maria']);

  await textsOf(answer.locator('p')).toEqual([
    ...HOSTILE.split('\n\n').slice(0, 2),
    '[Image: a pixel] script data own',
    'Bold and a page & <b>',
    '[^1]: footnote',
    expect.anything(),
  ]);
  const elements = await answer
    .locator(':not(p, br, span)')
    .evaluateAll((all) => all.map((one) => one.getAttribute('href') ?? one.localName));
  expect(elements).toEqual(['http://images.invalid/b.png', 'strong', 'https://pages.invalid/', 'code']);
  expect(await page.title()).toMatch(/Perdure$/);
});

test('text goes on with no gap or repeat after the server is killed, and an interrupt withdraws it', async (context) => {
  const page = await newPage(context);
  const letGo = () => writeFileSync(join(backEnd.workspace, 'go'), '');
  onTestFinished(letGo);
  await openNew(page, 'Count');
  await textsOf(page.locator('.printing')).toEqual(['early']);
  letGo();

  const draft = page.locator('.draft');
  await draft.waitFor();
  await server.kill();
  await textsOf(page.getByRole('main').getByRole('alert').first()).toEqual(holding('The server does not answer'));
  await startServe(new URL(server.url).host);
  await textsOf(draft).toEqual(holding('n200'));
  const shown = await draft.innerText();
  expect(shown).toBe(COUNT.slice(0, shown.length));
  await textsOf(page.getByRole('alert')).toEqual([]);

  await button(page, 'Interrupt').click();
  await textsOf(page.locator('.rule')).toEqual(holding('Interrupted'));
  await page.getByLabel('Message').fill('Are you there?');
  // The draft outlasts a look at another page.
  await page.getByLabel('New session').click();
  await page.getByRole('heading', { name: 'Start a session' }).waitFor();
  expect(await page.getByLabel('Message').inputValue()).toBe('');
  await page.goBack();
  await page.locator('.rule').waitFor();
  await button(page, 'Send').click();
  const rows = page.locator('.conversation > :not(.notice)');
  const whole = [/Count$/, /^Bash echo early/, /^Interrupted/, /^maria .* Are you there\?$/, /^Yes\. Answered/];
  await textsOf(rows).toEqual(whole.map((row) => expect.stringMatching(row)));
  // The transcript tells the same as the events did.
  await page.reload();
  await textsOf(rows).toEqual(whole.map((row) => expect.stringMatching(row)));
});

test('a long session opens at its end, and earlier pages join it', async (context) => {
  const page = await newPage(context);
  await openNew(page, 'Long');
  await textsOf(page.locator('.turn-end .markdown')).toEqual(['That was all.']);
  await textsOf(page.locator('.heading .state')).toEqual(['Answered']);
  await page.reload();
  await textsOf(page.locator('.call.done')).toHaveLength(98);
  const end = (await page.locator('.turn-end').boundingBox())!;
  expect(end.y + end.height).toBeLessThan(900);

  await button(page, 'Show earlier steps').click();
  await textsOf(page.locator('.call.done')).toEqual(GLOBS.calls.map(({ input }) => `Glob ${input.pattern}`));
  await textsOf(page.locator('.message p')).toEqual(['Long']);
});

test('a hidden tab gives up its connection, and catches up when it is shown', async (context) => {
  const page = await newPage(context);
  const streams = new Set();
  page.on('request', (request) => request.url().includes('/events?') && streams.add(request));
  page.on('requestfailed', (request) => streams.delete(request));
  // Playwright keeps every page in view.
  const setHidden = (value) =>
    page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${value}, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
  const id = await openNew(page, 'Are you there?');
  const answers = page.locator('.turn-end .markdown');
  await textsOf(answers).toEqual(['Yes.']);
  await expect.poll(() => streams.size, PATIENTLY).toBe(1);

  await setHidden(true);
  await expect.poll(() => streams.size, PATIENTLY).toBe(0);
  await backEnd.client.result(await backEnd.client.send(id, 'Are you there?'));
  expect(streams.size).toBe(0);
  await setHidden(false);
  await textsOf(answers).toEqual(['Yes.', 'Yes.']);
});

test('a link signs in with any token, a status that fails is asked again, and a stopped session asks nothing', async (context) => {
  const page = await newPage(context);
  const id = uniqueId();
  await backEnd.client.send(id, 'Ask', { input: { workspace: backEnd.workspace, permissionMode: 'default' } });
  // With no events, only the status tells of the approval.
  await page.route(/\/events\?/, (route) => route.abort());
  await expect.poll(async () => (await backEnd.client.status(id)).pendingApprovals, PATIENTLY).toHaveLength(1);
  await page.route(`**/v1/sessions/${id}`, (route) => route.abort(), { times: 1 });
  await page.goto(`${server.url}/#token=${ODD_TOKEN}`);
  await page.getByRole('link', { name: 'Ask Needs approval' }).click();
  await textsOf(region(page, 'Approval')).toEqual(holding('touch asked'));

  await backEnd.client.temporal.workflow.getHandle(id).terminate();
  await textsOf(page.locator('.heading .state')).toEqual(['Stopped']);
  await textsOf(page.locator('.prompt, .call.running')).toEqual([]);
});
