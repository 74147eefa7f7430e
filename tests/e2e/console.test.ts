import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import sharp from 'sharp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { newRecord } from '../../src/activities/transcript.js';
import { BLANK_PATH, button, holding, PHONE, region, sharedBrowser, soon, textsOf } from '../support/browser.js';
import { cli, inRepository } from '../support/cli.js';
import { sharedBackEnd, TOKENS } from '../support/http.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, GATE, latch, steps, together, uniqueId } from '../support/scripts.js';
import { signalChild } from '../support/signals.js';

const HOSTILE = [
  '<script>document.title = "taken"</script>',
  'Inline <img src="http://images.invalid/a.png" onerror="document.title = `taken`"> too.',
  '![a pixel](http://images.invalid/b.png) [script](javascript:alert(1)) [data](data:text/html,x) [own](/v1/me)',
  '**Bold** and [a page](https://pages.invalid/) &amp; &copy; &#x41; &notit; `<b>`',
  '[^1]: footnote',
].join('\n\n');
const ODD_TOKEN = 'a"b<c>d`e%41f#g&h+0123456789';
const COUNT = Array.from({ length: 400 }, (_, index) => `n${index}`).join(' ');
const GLOBS = together(...Array.from({ length: 100 }, (_, index) => call('Glob', { pattern: `p${index}` })));

const TALL = Array.from({ length: 60 }, (_, index) => `Paragraph ${index}.`).join('\n\n');
const DELEGATE = call('Agent', { description: 'Look around', prompt: 'Say hello.' });
/** For a test that leaves its page unfit for the next. */
const OWN_PAGE = {};
const ASKING = { permissionMode: 'default' };
const NOTES = { name: 'notes.txt', mimeType: 'text/plain', buffer: Buffer.from('Größe') };

/** A session's first word picks its script. */
const SCRIPTS = {
  // A right-to-left override and a blank letter, which would make the command look like another.
  Hostile: steps(bash('touch "<i>a\u202eb\u3164"'), (request) => `${HOSTILE}\n\n${echo(request)}`),
  // Half of the text comes, and the stream then stays open.
  Count: steps(bash(`echo early; ${GATE}; echo late`), {
    text: COUNT,
    stream: { chunk: 6, delayMs: 8, fault: 'pings' },
  }),
  Long: steps(
    call('TodoWrite', { todos: [{ content: 'Search', status: 'in_progress' }] }),
    DELEGATE,
    GLOBS,
    'That was all.',
  ),
  Busy: steps(
    call('TodoWrite', { todos: [{ content: 'Search', status: 'in_progress' }] }),
    DELEGATE,
    call('Write', { file_path: 'a', content: 'a\n' }),
    bash('touch b'),
  ),
  Tall: steps(DELEGATE, TALL),
  Background: steps(
    call('Agent', {
      description: 'Write later',
      prompt: `Run \`${GATE}; echo a > late\`, then wait.`,
      run_in_background: true,
    }),
    'Started.',
  ),
  Choose: steps(call('AskUserQuestion', { questions: [{ question: 'Which?', options: [{ label: 'North' }] }] }), echo),
  Refused: () => ({ error: { status: 400, message: 'The moon is in the way.' } }),
};

/** A session stays opening while its workspace has the file `slow`. */
const hooks = { SessionStart: [{ hooks: [{ type: 'command', command: 'while [ -e slow ]; do sleep 0.05; done' }] }] };

const backEnd = sharedBackEnd(reply, { settings: { hooks }, models: { 'local-model': {} } });

function reply(request) {
  const command = request.results.length === 0 && /Run `(.*)`/s.exec(request.lastText)?.[1];
  if (command) return bash(command);
  if (request.lastText.includes('Are you there?')) return 'Yes.';
  const script = SCRIPTS[new RegExp(`(${Object.keys(SCRIPTS).join('|')})!`).exec(request.text)?.[1]];
  return script?.(request) ?? (request.text.includes('then wait.') ? call('Wait', { seconds: 3600 }) : 'Done.');
}

const browsers = { Chromium: sharedBrowser('chromium'), Firefox: sharedBrowser('firefox-esr') };
const newPage = browsers.Chromium;
let server;

/** The built command, on the shared store. */
function startCommand(args: string[], settings = {}) {
  const config = join(scratch(), 'config.json');
  writeFileSync(config, JSON.stringify({ version: 1, logLevel: 'silent', ...settings }));
  const child = spawn(process.execPath, ['--no-opt', inRepository('dist/cli/main.js'), ...args, '--config', config], {
    env: backEnd.env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(child, 'exit');
  const kill = () => {
    signalChild(child, 'SIGKILL');
    return ended;
  };
  return { kill, said: Promise.race([once(child.stdout, 'data'), ended]) };
}

/** It only fronts the shared worker, so killing it stops no session. */
async function startServe(address: string) {
  const tokens = { ...TOKENS, odd: { token: ODD_TOKEN, role: 'approve' } };
  const serve = { address, tokens, limits: { requestsPerMinute: 100_000 } };
  const { kill, said } = startCommand(['serve', '--no-worker', '--task-queue', backEnd.taskQueue], { serve });
  server = { url: /http:\S+/.exec(String(await said))![0], kill };
}
beforeAll(() => startServe('127.0.0.1:0'));
afterAll(() => server?.kill());

const box = (page: Page) => page.getByLabel('Message', { exact: true });
const answers = (page: Page) => page.locator('.turn-end .markdown');
const stateOf = (page: Page) => textsOf(page.locator('.heading .state'));
const changedFiles = (page: Page) => textsOf(region(page, 'Changed files').locator('.line'));
const scrollOf = (page: Page) => page.locator('.scroller').evaluate(({ scrollTop }) => Math.round(scrollTop));

async function signIn(page: Page, token: string) {
  await page.getByLabel('Token', { exact: true }).fill(token);
  await page.keyboard.press('Enter');
}

async function signedIn(page: Page, address = '') {
  if (!page.url().endsWith(BLANK_PATH)) await page.goto(server.url + BLANK_PATH);
  await page.evaluate(`localStorage.setItem('perdure-token', '${TOKENS.maria.token}')`);
  await page.goto(`${server.url}/${address}`);
  await page.locator('.app').waitFor();
}

function workspaceWith(files: Record<string, string>): string {
  const workspace = join(backEnd.workspace, uniqueId());
  mkdirSync(workspace);
  for (const [name, content] of Object.entries(files)) writeFileSync(join(workspace, name), content);
  return workspace;
}

/** A session in a workspace of its own. It is ended with the test. */
async function started(text: string, { files = {}, taskQueue, ...input }: any = {}) {
  const [id, workspace] = [uniqueId(), workspaceWith(files)];
  const letGo = () => writeFileSync(join(workspace, 'go'), '');
  onTestFinished(async () => {
    letGo();
    await backEnd.client.interrupt(id).catch(() => {});
  });
  await backEnd.client.send(id, text, { taskQueue, input: { workspace, ...input } });
  return { id, workspace, letGo, address: `#session=${id}` };
}

async function opened(page: Page, text: string, input = {}) {
  const session = await started(text, input);
  await signedIn(page, session.address);
  return session;
}

/** Holds messages on their way to the server, until the latch is opened. */
async function holdMessages(page: Page) {
  const [gate, arrival] = [latch(), latch()];
  await page.route('**/messages', async (route) => {
    arrival.open();
    await gate.opened;
    await route.continue();
  });
  return { arrived: arrival.opened, letThrough: gate.open };
}

/** The form gives a session only so long to open, and a busy machine may need longer. It lasts until the next load. */
function stopOpeningClock(page: Page) {
  return page.evaluate('void (AbortSignal.timeout = () => new AbortController().signal)');
}

async function write(page: Page, text: string) {
  await box(page).fill(text);
  await box(page).press('Enter');
}

describe.for(Object.keys(browsers))('in %s', (name) => {
  const newPage = browsers[name];

  test('a draft and its file outlast a reload, and start a session', async (context) => {
    const page = await newPage(context);
    await signedIn(page);
    await page.getByLabel('Workspace').fill(backEnd.workspace);
    await box(page).fill('Some <b>words</b>');
    const picture = join(scratch(), 'dot.png');
    await sharp({ create: { width: 30, height: 20, channels: 3, background: 'teal' } }).toFile(picture);
    await page.locator('[type=file]').setInputFiles(picture);
    await soon(() => page.evaluate(STORED_FILES)).toBe(1);
    await page.reload();
    expect(await page.getByLabel('Workspace').inputValue()).toBe(backEnd.workspace);
    await stopOpeningClock(page);
    await button(page, 'Send').click();

    await textsOf(page.locator('.message')).toEqual([
      expect.stringMatching(/^maria · .* Some <b>words<\/b> dot\.png$/),
    ]);
    await soon(() => page.locator('.message img').evaluate((image: any) => image.naturalWidth)).toBe(30);
    await textsOf(answers(page)).toEqual(['Done.']);
    await soon(() => page.evaluate(STORED_FILES)).toBe(0);
  });

  test('hostile text stays text, in a call, its denial and the answer', async (context) => {
    const page = await newPage(context);
    const { workspace } = await opened(page, 'Hostile!', ASKING);
    const command = 'touch "<i>a\\u{202e}b\\u{3164}"';
    await textsOf(region(page, 'Approval').locator('dd')).toEqual([command]);
    await textsOf(page.locator('.call.waiting .subject')).toEqual([command]);
    // By keyboard alone, past the list and the conversation.
    await page.keyboard.press('m');
    await page.keyboard.press('Shift+Tab');
    await page.keyboard.type('Not that name');
    await page.keyboard.press('Enter');
    await textsOf(answers(page)).toEqual(holding('Not that name'));
    expect(existsSync(join(workspace, '<i>a\u202eb\u3164'))).toBe(false);
    await page.locator('.call.denied summary').click();
    await textsOf(page.locator('.result small')).toEqual(['Answered by maria']);

    await textsOf(answers(page).locator('p')).toEqual([
      ...HOSTILE.split('\n\n').slice(0, 2),
      '[Image: a pixel] script data own',
      'Bold and a page & © A &notit; <b>',
      '[^1]: footnote',
      expect.anything(),
    ]);
    const elements = await answers(page)
      .locator(':not(p, br, span)')
      .evaluateAll((all) => all.map((one) => one.getAttribute('href') ?? one.localName));
    expect(elements).toEqual(['http://images.invalid/b.png', 'strong', 'https://pages.invalid/', 'code']);
    expect(await page.title()).toMatch(/Perdure$/);
  });

  test('each changed file reads as what it is, and comes alone', async (context) => {
    const page = await newPage(context);
    const files = { deleted: 'a\n', emptied: 'a\n', crlf: 'a\r\nb\r\n' };
    const command = String.raw`rm deleted; : > emptied; printf 'a\r\n⚠️\r\n' > crlf; printf '\0' > binary`;
    await opened(page, `Run \`${command}\``, { files });
    await changedFiles(page).toEqual(['binary added binary', 'crlf +1 −1', 'deleted deleted +0 −1', 'emptied +0 −1']);
    const asked = [];
    page.on(
      'request',
      (request) => /\/diff\?(?!patch=false)/.test(request.url()) && asked.push(request.url().split('?')[1]),
    );
    const diffs = {
      binary: 'This binary file was added.',
      crlf: 'Lines end with CRLF Line 1 a -b +⚠️',
      deleted: 'This file was deleted. -a',
      emptied: 'This file was emptied. -a',
    };
    for (const [path, shown] of Object.entries(diffs)) {
      await page.locator('.line', { hasText: path }).click();
      await textsOf(page.locator('dialog > div')).toEqual([shown]);
      await page.keyboard.press('Escape');
      await soon(() => page.evaluate('history.state')).toBe(null);
    }
    expect(new Set(asked)).toEqual(new Set(Object.keys(diffs).map((path) => `path=${path}`)));
  });
});

const STORED_FILES = `new Promise((resolve) => {
  indexedDB.open('perdure-drafts').onsuccess = ({ target: { result } }) => {
    result.transaction('files').objectStore('files').count().onsuccess = ({ target }) => resolve(target.result);
  };
})`;

describe('signing in', () => {
  test('a wrong token is refused, a link takes any token, and a stale link signs nobody out', async (context) => {
    const page = await newPage(context);
    await page.goto(server.url);
    await signIn(page, 'not-the-right-token');
    await textsOf(page.getByRole('alert')).toEqual(holding('does not know that token'));
    await page.goto(`${server.url}/#token=${ODD_TOKEN}`);
    await textsOf(page.locator('footer')).toEqual(holding('odd · may approve'));
    expect(page.url()).not.toContain('token');
    await page.goto(`${server.url}/#token=a-token-of-last-week`);
    await textsOf(page.getByRole('alert')).toEqual(holding('That sign-in link did not work'));
    await page.reload();
    await textsOf(page.locator('footer')).toEqual(holding('odd · may approve'));
  });

  test("each role gets its controls, and nothing of one person's is left for the next", async (context) => {
    const page = await newPage(context);
    await opened(page, 'Run `touch a`', ASKING);
    await page.getByLabel('Reason for denying').fill('Private');
    await box(page).fill('Private');
    await page.locator('[type=file]').setInputFiles(NOTES);
    await button(page, 'Sign out').click();
    await soon(() => page.evaluate(STORED_FILES)).toBe(0);
    expect(await page.evaluate('localStorage.length')).toBe(0);

    await signIn(page, TOKENS.app.token);
    await textsOf(region(page, 'Approval')).toEqual(holding('touch a Your token may not approve'));
    await textsOf(page.locator('.details .actions button')).toEqual(['Fork…']);
    expect([await box(page).inputValue(), await page.locator('.attached button').count()]).toEqual(['', 0]);
    await button(page, 'Sign out').click();
    await signIn(page, TOKENS.reader.token);
    await stateOf(page).toEqual(['Needs approval']);
    expect(await page.getByLabel(/^(Message|New session|Schedules)$/).count()).toBe(0);
    expect(await page.locator('.details .actions button').count()).toBe(0);
  });

  test('a revoked token is signed out, and its draft waits for the same person only', async (context) => {
    const page = await newPage(context);
    const revoke = async () => {
      const headers = { Authorization: 'Bearer revoked' };
      await page.route('**/v1/sessions?*', (route) => route.continue({ headers }), { times: 1 });
      await textsOf(page.locator('.sign-in').getByRole('alert')).toEqual(holding('does not know that token'));
    };
    await signedIn(page);
    await box(page).fill('Mine');
    await revoke();
    await signIn(page, TOKENS.maria.token);
    expect(await box(page).inputValue()).toBe('Mine');
    await revoke();
    await signIn(page, TOKENS.app.token);
    expect(await box(page).inputValue()).toBe('');
  });
});

describe('writing', () => {
  test('what is typed and attached during a send stays, and goes on into a new session', async (context) => {
    const page = await newPage(context);
    await signedIn(page);
    await stopOpeningClock(page);
    await page.getByLabel('Workspace').fill(backEnd.workspace);
    const held = await holdMessages(page);
    await write(page, 'First.');
    await held.arrived;
    await page.keyboard.type('Sec');
    await page.locator('[type=file]').setInputFiles(NOTES);
    held.letThrough();
    await page.waitForURL(/#session=/);
    await page.keyboard.type('ond.');
    await textsOf(page.locator('.message')).toEqual([expect.stringMatching(/First\.$/)]);
    expect(await box(page).inputValue()).toBe('Second.');
    await textsOf(page.locator('.composer .attached')).toEqual(['notes.txt']);
  });

  test('a file needs no text and can be saved again, and a paste keeps both its text and its file', async (context) => {
    const page = await newPage(context);
    await opened(page, 'Hello.');
    await textsOf(answers(page)).toEqual(['Done.']);
    const isTextPasted = await box(page).evaluate((field) => {
      const clipboardData = new DataTransfer();
      clipboardData.setData('text/plain', 'A caption');
      clipboardData.items.add(new File(['Größe'], 'notes.txt'));
      return field.dispatchEvent(new ClipboardEvent('paste', { clipboardData, cancelable: true }));
    });
    expect(isTextPasted).toBe(true);
    await button(page, 'Send').click();
    const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'notes.txt').click()]);
    expect([download.suggestedFilename(), readFileSync(await download.path(), 'utf8')]).toEqual(['notes.txt', 'Größe']);
  });

  test('a session that cannot open leaves the form with its text and the reason', async (context) => {
    const page = await newPage(context);
    await signedIn(page);
    await stopOpeningClock(page);
    await page.getByLabel('Workspace').fill(join(backEnd.workspace, 'missing'));
    await write(page, 'Hello.');
    await textsOf(page.getByRole('alert')).toEqual(holding('missing'));
    expect(await box(page).inputValue()).toBe('Hello.');

    await page.getByRole('link', { name: 'Hello. Failed' }).click();
    await textsOf(page.locator('.talk')).toEqual([expect.stringMatching(/Hello\..*missing.*could not open/)]);
    expect([await box(page).count(), await region(page, 'Changed files').count()]).toEqual([0, 0]);
    await page.getByRole('link', { name: 'Start another' }).click();
    await page.getByLabel('Workspace').fill(backEnd.workspace);
    await button(page, 'Send').click();
    await textsOf(answers(page)).toEqual(['Done.']);
  });

  test('a session that is slow to open shows its message, and the writer goes on typing', async (context) => {
    const page = await newPage(context);
    const workspace = workspaceWith({ slow: '' });
    const letOpen = () => rmSync(join(workspace, 'slow'), { force: true });
    onTestFinished(letOpen);
    await signedIn(page);
    await page.getByLabel('Workspace').fill(workspace);
    await write(page, 'Hello.');
    // A hidden page does not wait out the opening.
    await setHidden(page, true);
    await page.waitForURL(/#session=/);
    await setHidden(page, false);
    await textsOf(region(page, 'Conversation')).toEqual([
      'maria · waits for the session to open Hello. Opening the session',
    ]);
    await page.keyboard.type('Sec');
    letOpen();
    await textsOf(answers(page)).toEqual(['Done.']);
    await page.keyboard.type('ond.');
    expect([await box(page).inputValue(), await page.locator('.message').count()]).toEqual(['Second.', 1]);

    await page.goto(`${server.url}/#session=nobody`);
    await textsOf(page.getByRole('heading', { level: 1 })).toEqual(['There is no session nobody']);
  });

  test('a waiting message shows to a colleague with what it waits for, and /model is confirmed', async (context) => {
    const page = await newPage(context);
    const { id } = await opened(page, 'Run `touch a`', ASKING);
    await region(page, 'Approval').waitFor();
    await backEnd.client.send(id, { text: 'Not yet!', sender: 'a colleague' });
    await write(page, '/model haiku');
    const waiting = ['a colleague · waits for the approval Not yet!', 'maria · waits for the approval /model haiku'];
    await textsOf(page.locator('.queued')).toEqual(waiting);
    await page.reload();
    await textsOf(page.locator('.queued')).toEqual(waiting);
    await button(page, 'Approve').click();
    await textsOf(page.locator('.notice')).toContainEqual(expect.stringMatching(/^Switched from .* to claude-haiku/));
    await textsOf(page.locator('.queued')).toEqual([]);
    await textsOf(region(page, 'Session')).toEqual(holding('claude-haiku'));
  });
});

describe('following', () => {
  test('text goes on with no gap or repeat after the server is killed, and errors clear', async (context) => {
    const page = await newPage(context);
    const { letGo } = await opened(page, 'Count!');
    await textsOf(page.locator('.printing')).toEqual(['early']);
    letGo();
    const draft = page.locator('.draft');
    await draft.waitFor();
    await button(page, 'Interrupt').waitFor();
    await server.kill();
    await button(page, 'Interrupt').click();
    await textsOf(page.locator('.composer .problem, .session > .problem')).toEqual([
      'The server does not answer. Trying again…',
      'The server does not answer.',
    ]);
    await startServe(new URL(server.url).host);
    await textsOf(draft).toEqual(holding('n200'));
    const shown = await draft.innerText();
    expect(shown).toBe(COUNT.slice(0, shown.length));
    await textsOf(page.getByRole('alert')).toEqual([]);

    await button(page, 'Interrupt').click();
    await textsOf(page.locator('.rule')).toEqual(holding('Interrupted'));
    const rows = page.locator('.conversation > :not(.notice)');
    const whole = [/Count!$/, /^Bash echo early/, /^n0 n1 .* Interrupted/].map((row) => expect.stringMatching(row));
    await textsOf(rows).toEqual(whole);
    // The transcript tells the same as the events did.
    await page.reload();
    await textsOf(rows).toEqual(whole);
  });

  test('a request that fails is tried again, whichever pane it is for', async (context) => {
    const page = await newPage(context);
    const { id, address } = await started('Run `touch a`', ASKING);
    await soon(async () => (await backEnd.client.status(id)).pendingApprovals).toHaveLength(1);
    // With no events, only the status tells of the approval.
    await page.route(/\/events\?/, (route) => route.abort());
    for (const path of [`/${id}$`, '/steps', '/diff', '/approvals/']) {
      await page.route(new RegExp(path), (route) => route.fulfill({ status: 502 }), { times: 2 });
    }
    await signedIn(page, address);
    await textsOf(region(page, 'Approval').locator('dd')).toEqual(['touch a']);
    await textsOf(region(page, 'Changed files')).toEqual(holding('None so far.'));
    await textsOf(page.locator('.details, .prompt').locator('.problem, [role=status]')).toEqual([]);

    await backEnd.client.temporal.workflow.getHandle(id).terminate();
    await stateOf(page).toEqual(['Stopped']);
    await textsOf(page.locator('.prompt, .call.waiting')).toEqual([]);
  });

  test('a send to a server that hangs times out, and its text stays', async (context) => {
    const page = await newPage(context, OWN_PAGE);
    await page.clock.install();
    await opened(page, 'Hello.');
    const held = await holdMessages(page);
    await write(page, 'Are you there?');
    await held.arrived;
    await page.clock.fastForward(20_000);
    await textsOf(page.locator('.composer')).toEqual([expect.stringMatching(/does not answer|may not have arrived/)]);
    expect(await box(page).inputValue()).toBe('Are you there?');
  });

  test('a hidden tab gives up its connection, and catches up when it is shown', async (context) => {
    const page = await newPage(context);
    const streams = new Set();
    page.on('request', (request) => request.url().includes('/events?') && streams.add(request));
    page.on('requestfailed', (request) => streams.delete(request));
    const { id } = await opened(page, 'Are you there?');
    await textsOf(answers(page)).toEqual(['Yes.']);
    await soon(() => streams.size).toBe(1);

    await setHidden(page, true);
    await soon(() => streams.size).toBe(0);
    await backEnd.client.result(await backEnd.client.send(id, 'Are you there?'));
    expect(streams.size).toBe(0);
    await setHidden(page, false);
    await textsOf(answers(page)).toEqual(['Yes.', 'Yes.']);
  });

  test('a long session opens at its end with its plan and subagents, and earlier pages join it', async (context) => {
    const page = await newPage(context);
    const { id, address } = await started('Long!');
    await backEnd.client.result(id);
    await signedIn(page, address);
    await textsOf(page.locator('.call.done')).toHaveLength(98);
    const end = (await page.locator('.turn-end').boundingBox())!;
    expect(end.y + end.height).toBeLessThan(900);
    await textsOf(region(page, 'Plan').getByRole('listitem')).toEqual(['Search']);
    await textsOf(region(page, 'Subagents').getByRole('link')).toEqual(['Look around Answered']);

    await button(page, 'Show earlier steps').click();
    await textsOf(page.locator('.call.done', { hasText: 'Glob' })).toEqual(
      GLOBS.calls.map(({ input }) => `Glob ${input.pattern}`),
    );
    await textsOf(page.locator('.message:focus p')).toEqual(['Long!']);
  });

  test('the details and waiting messages need no worker, and the details no workflow', async (context) => {
    const page = await newPage(context);
    const taskQueue = uniqueId('queue');
    const worker = startCommand(['worker', '--task-queue', taskQueue, '--root', backEnd.workspace]);
    onTestFinished(async () => void (await worker.kill()));
    const { id, address } = await started('Busy!', { taskQueue, permissionMode: 'acceptEdits' });
    await soon(async () => (await backEnd.service.summary(id).catch(() => ({}))).state).toBe('awaiting_approval');
    await backEnd.client.send(id, { text: 'Not yet!', sender: 'a colleague' });
    await soon(() => backEnd.service.inbox(id)).toHaveLength(1);
    await worker.kill();

    const details = page.locator('.details :is(.plan li, .line)');
    const whole = ['Search', 'a added +1 −0', 'Look around Answered'];
    await signedIn(page, address);
    await stateOf(page).toEqual(['Needs a worker']);
    await textsOf(details).toEqual(whole);
    await textsOf(page.locator('.queued')).toEqual(['a colleague · waits for a worker Not yet!']);
    await button(page, 'Needs you').click();
    await textsOf(page.locator('.sessions a', { hasText: 'Busy!' })).toEqual(holding('Needs a worker'));

    // As Temporal does when its retention is over.
    await backEnd.client.temporal.workflowService.deleteWorkflowExecution({
      namespace: 'default',
      workflowExecution: { workflowId: id },
    });
    await soon(() =>
      backEnd.client.temporal.workflow
        .getHandle(id)
        .describe()
        .catch(({ name }) => name),
    ).toBe('WorkflowNotFoundError');
    await page.reload();
    await stateOf(page).toEqual(['Stopped']);
    await textsOf(details).toEqual(whole);
    await textsOf(page.getByRole('alert')).toEqual([]);
  });

  test("the files follow a background subagent's change", async (context) => {
    const page = await newPage(context);
    const { letGo } = await opened(page, 'Background!');
    await textsOf(answers(page)).toEqual(['Started.']);
    await textsOf(region(page, 'Changed files')).toEqual(holding('None so far.'));
    letGo();
    await changedFiles(page).toContain('late added +1 −0');
  });

  test('the page follows an undo and a deletion from elsewhere', async (context) => {
    const page = await newPage(context);
    const { id } = await opened(page, 'Run `echo a > a`');
    await stateOf(page).toEqual(['Answered']);
    await changedFiles(page).toEqual(['a added +1 −0']);
    await backEnd.client.undo(id);
    await changedFiles(page).toEqual([]);
    await box(page).fill('Unsent');
    await backEnd.store.eraseSession(id);
    await textsOf(page.getByRole('main')).toEqual([expect.stringMatching(/has been deleted.* Unsent$/)]);
  });

  test("a failure's reason shows once, and a model with no price never looks free", async (context) => {
    const page = await newPage(context);
    await opened(page, 'Unpriced.', { model: 'local-model' });
    await textsOf(answers(page)).toEqual(['Done.']);
    const costs = page.locator('.heading p, .rule, figcaption, .plot svg[role=img], [aria-current] .figures');
    await soon(() => costs.allTextContents()).toEqual(Array(5).fill(expect.stringMatching(/^[^$]*cost unknown[^$]*$/)));
    await write(page, 'Refused!');
    await textsOf(page.locator('.rule').last()).toEqual(holding('Failed'));
    expect((await region(page, 'Conversation').innerText()).match(/The moon/g)).toHaveLength(1);
  });

  test('one who asks for it is notified of a session that needs them, also in a hidden tab', async (context) => {
    const page = await newPage(context);
    const firstList = page.waitForResponse(/needsPerson=true/);
    await signedIn(page);
    await firstList;
    // A headless browser shows no notifications.
    await page.evaluate(`window.notified = [];
      window.Notification = class {
        static permission = 'default';
        static requestPermission = async () => (Notification.permission = 'granted');
        constructor(title, { body }) { notified.push(title + ': ' + body); }
      }`);
    await button(page, 'Notify me').click();
    await page.getByRole('button', { name: 'Notify me', pressed: true }).waitFor();
    await setHidden(page, true);
    await started('Run `touch notified`', ASKING);
    await soon(() => page.evaluate('notified')).toContain('Needs approval: Run `touch notified`');
  });
});

/** Playwright keeps every page in view. */
function setHidden(page: Page, value: boolean) {
  return page.evaluate(`Object.defineProperty(document, 'hidden', { value: ${value}, configurable: true });
    document.dispatchEvent(new Event('visibilitychange'))`);
}

test('a session is forked, and deleted once its fork is', async (context) => {
  const page = await newPage(context);
  const { id, address } = await opened(page, 'Hello.');
  await backEnd.client.result(id);
  await stateOf(page).toEqual(['Answered']);
  const confirm = async (name: string) => {
    await button(page, `${name}…`).click();
    await button(page, name).click();
  };
  await confirm('Fork');
  await page.getByRole('link', { name: 'Forked from' }).click();
  await stateOf(page).toEqual(['Answered']);
  await confirm('Delete');
  await textsOf(page.getByRole('dialog').getByRole('alert')).toEqual(holding('while forks need it'));
  await page.goBack();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  await page.goBack();
  await stateOf(page).toEqual(['New']);
  await confirm('Delete');
  await page.getByRole('heading', { name: 'Start a session' }).waitFor();
  await page.goto(`${server.url}/${address}`);
  await confirm('Delete');
  await soon(() => backEnd.store.getSession(id)).toBeUndefined();
});

test('an undo does only what it has shown, and names what it left alone', async (context) => {
  const page = await newPage(context);
  const { workspace } = await opened(page, 'Run `for name in a b new; do echo 2 > $name; done`', {
    files: { a: '1', b: '1' },
  });
  const contents = () =>
    readdirSync(workspace)
      .filter((name) => name[0] !== '.')
      .map((name) => `${name}:${readFileSync(join(workspace, name), 'utf8').trim()}`);
  const report = () => textsOf(page.locator('.fates :is(p, li)'));
  await stateOf(page).toEqual(['Answered']);
  await button(page, 'Undo…').click();
  await report().toEqual([
    'This takes back turn 1 in 3 files.',
    'new will be removed',
    'a will be restored',
    'b will be restored',
  ]);

  writeFileSync(join(workspace, 'b'), 'mine');
  await button(page, 'Undo').click();
  await textsOf(page.getByRole('alert')).toEqual(holding('nothing was undone'));
  const leftAlone = 'b left alone: somebody else has changed it';
  await report().toContain(leftAlone);
  expect(contents()).toEqual(['a:2', 'b:mine', 'new:2']);

  // The answer is lost. A second undo would bring the changes back.
  let isLost = false;
  await page.route('**/undo', async (route) => {
    if (isLost || route.request().postDataJSON().dryRun) return route.continue();
    isLost = true;
    await route.fetch();
    await route.abort();
  });
  await button(page, 'Undo').click();
  await textsOf(page.getByRole('alert')).toEqual(holding('does not answer'));
  await button(page, 'Undo').click();
  await report().toEqual([
    expect.stringMatching(/^Took back turn 1 in 2 files/),
    leftAlone,
    'new removed',
    'a restored',
  ]);
  expect(contents()).toEqual(['a:1', 'b:mine']);

  await button(page, 'Close').click();
  await soon(() => page.evaluate('history.state')).toBe(null);
  await button(page, 'Undo…').click();
  await report().toContain('This takes back the last undo in 2 files.');
  await page.getByLabel('Overwrite').check();
  await report().toEqual(['This takes back turn 1 in 1 file.', 'b will be restored']);
  await button(page, 'Undo').click();
  await report().toContain('b restored');
  expect(contents()).toEqual(['a:1', 'b:1']);
});

test('a schedule is made, shown with its next firing, paused, resumed and deleted', async (context) => {
  const page = await newPage(context, { locale: 'en-GB', timezoneId: 'Asia/Tokyo' });
  const id = `${uniqueId()} a/b?`;
  onTestFinished(() => backEnd.service.changeSchedule(id, 'delete').catch(() => {}));
  await signedIn(page);
  await page.getByRole('link', { name: 'Schedules' }).click();
  await button(page, 'New schedule…').click();
  await page.getByLabel('Name').fill(id);
  await page.getByLabel('Prompt').fill('Sum up <b>February</b>');
  await page.getByLabel('Interval or cron line').fill('at dawn');
  await button(page, 'Create').click();
  await textsOf(page.getByRole('alert')).toEqual(holding('Temporal refused the schedule'));
  await page.getByLabel('Interval or cron line').fill('30 7 29 2 *');
  await button(page, 'Create').click();

  const row = page.getByRole('listitem', { name: id });
  const firing = [expect.stringMatching(/Next .*29 Feb.*7:30 .* 30 7 29 2 \* \(Asia\/Tokyo\) .*<b>February/)];
  await textsOf(row).toEqual(firing);
  await row.getByRole('button', { name: 'Pause' }).click();
  await textsOf(row.locator('.state')).toEqual(['Paused']);
  await row.getByRole('button', { name: 'Resume' }).click();
  await textsOf(row).toEqual(firing);
  await row.getByRole('button', { name: 'Delete…' }).click();
  await button(page, 'Delete').click();
  await textsOf(row).toEqual([]);
});

test('"Show more" hands the focus to the first of the new sessions', async (context) => {
  const page = await newPage(context);
  const ids = Array.from({ length: 52 }, (_, index) => `many-${index}`);
  onTestFinished(async () => void (await Promise.all(ids.map((id) => backEnd.store.eraseSession(id)))));
  const record = (id, index) => ({ ...newRecord(id), revision: 1, head: 'none', updatedAt: 1000 - index });
  await Promise.all(ids.map((id, index) => backEnd.store.saveSession(record(id, index))));
  await signedIn(page);
  await page.getByLabel('Filter sessions').fill('many-');
  await textsOf(page.locator('.sessions .empty')).toEqual(['50 of 52 Show more']);
  await button(page, 'Show more').press('Enter');
  await textsOf(page.locator('.sessions :focus .title')).toEqual(['many-50']);
  await page.keyboard.press('ArrowDown');
  await textsOf(page.locator('.sessions :focus .title')).toEqual(['many-51']);
});

describe('on a phone, by touch', () => {
  test('the reader keeps their place through the details and a subagent, and can jump to what is new', async (context) => {
    const page = await newPage(context, PHONE);
    const { id } = await opened(page, 'Tall!', ASKING);
    await textsOf(page.locator('.rule')).toEqual(holding('Answered'));
    await page.locator('.scroller').evaluate((scroller) => scroller.scrollTo(0, 600));
    await button(page, 'Latest').waitFor();
    await button(page, 'Details').tap();
    await button(page, 'Details').tap();
    expect(await scrollOf(page)).toBe(600);
    await button(page, 'Details').tap();
    await region(page, 'Subagents').getByRole('link').tap();
    await textsOf(answers(page)).toEqual(['Done.']);
    await page.goBack();
    await button(page, 'Latest').waitFor();
    expect(await scrollOf(page)).toBe(600);

    await backEnd.client.send(id, 'Run `touch a`', { input: ASKING });
    await button(page, 'Waiting for you').waitFor();
    expect(await scrollOf(page)).toBe(600);
    await button(page, 'Waiting for you').tap();
    const isInView = async () => (await button(page, 'Approve').boundingBox())!.y < 700;
    await soon(isInView).toBe(true);
    await page.locator('.scroller').evaluate((scroller) => scroller.scrollTo(0, 0));
    await button(page, 'Waiting for you').waitFor();
    await write(page, 'One more thing.');
    await soon(isInView).toBe(true);
  });

  test('a tap picks a step, and a long diff keeps its Close and is closed by Back', async (context) => {
    const page = await newPage(context, PHONE);
    await opened(page, 'Run `seq 500 > long`');
    await button(page, 'Details').tap();
    await textsOf(page.locator('figcaption strong')).toEqual(['Step 2']);
    await page.locator('.plot > div').tap({ position: { x: 20, y: 60 } });
    await textsOf(page.locator('figcaption strong')).toEqual(['Step 1']);

    await page.locator('.line', { hasText: 'long' }).tap();
    await page.locator('dialog .added', { hasText: '500' }).scrollIntoViewIfNeeded();
    expect((await button(page, 'Close').boundingBox())!.y).toBeGreaterThan(0);
    await page.goBack();
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    expect(page.url()).toContain('#session=');
  });

  test('a question is found in the list and answered', async (context) => {
    const page = await newPage(context, PHONE);
    await started('Choose! Which way', ASKING);
    await signedIn(page);
    await button(page, 'Needs you').tap();
    await page.getByLabel('Filter sessions').fill('way choose ');
    await page.getByRole('link', { name: 'Choose! Which way Needs an answer' }).tap();
    await page.getByLabel('North').tap();
    expect(await page.getByRole('navigation').isVisible()).toBe(false);
    await button(page, 'Answer').tap();
    await textsOf(answers(page)).toEqual(holding('North'));
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);
  });
});

test('the web demo plays a whole session, and leaves nothing', async (context) => {
  const page = await newPage(context, OWN_PAGE);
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
    'test/money.test.js added +7 −0',
  ]);

  const marks = await page.locator('.plot .mark').evaluateAll((all) => all.map((mark) => mark.classList[1]));
  expect(marks).toEqual(['compaction', 'escalation', 'downgrade']);
  await page.getByRole('slider', { name: 'Step' }).press('Home');
  await textsOf(page.locator('figcaption')).toEqual(holding('Step 1 · 8,000 tokens · $0.0'));

  expect(await demo.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(readdirSync(temporary).filter((name) => name.startsWith('perdure-demo'))).toEqual([]);
});
