import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { type Browser, chromium, firefox, type Locator, type Page } from 'playwright-core';
import { afterAll, expect, onTestFinished, type TestContext } from 'vitest';
import { needs } from './needs.js';
import { PATIENTLY } from './scripts.js';

const LAUNCHERS = {
  chromium: (executablePath: string) =>
    chromium.launch({
      executablePath,
      args: ['--disable-gpu', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    }),
  /**
   * Through WebDriver BiDi. From 1.65, playwright-core sends a command that ESR 153 lacks, hence its fixed version.
   * Firefox resolves no names, and all but loopback goes to a proxy that hangs up.
   */
  async 'firefox-esr'(executablePath: string) {
    const proxy = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    await once(proxy.unref(), 'listening');
    const { port } = proxy.address() as AddressInfo;
    const firefoxUserPrefs = {
      'ui.prefersReducedMotion': 1,
      'network.dns.disabled': true,
      'network.trr.mode': 5,
      'network.proxy.type': 1,
      'network.proxy.http': '127.0.0.1',
      'network.proxy.http_port': port,
      'network.proxy.ssl': '127.0.0.1',
      'network.proxy.ssl_port': port,
      'network.proxy.allow_bypass': false,
      'network.proxy.failover_direct': false,
    };
    return firefox.launch({ channel: 'moz-firefox', executablePath, firefoxUserPrefs });
  },
};

export const PHONE = { viewport: { width: 375, height: 700 }, hasTouch: true };

const DESKTOP = {};

/** A document of the console's origin in which nothing runs. */
export const BLANK_PATH = '/icon.svg';

const FORGET = `localStorage.clear();
  new Promise((resolve) => (indexedDB.deleteDatabase('perdure-drafts').onsuccess = () => resolve(true)))`;

/**
 * One browser for a test file. A new page costs a second of CPU, so tests take turns on a desktop's and a phone's, and
 * only other `options` make a new one. Each test gets its page signed out, and it must not throw, break the policy or call another host.
 */
export function sharedBrowser(program: keyof typeof LAUNCHERS) {
  let browser: Browser;
  const idle = new Map<object, Page>();
  const faults: string[] = [];
  afterAll(() => browser?.close());

  async function newPage(options: object): Promise<Page> {
    // With no graphics card, a spinner keeps a core busy.
    const stillness = program === 'chromium' && ({ reducedMotion: 'reduce' } as const);
    const profile = await browser.newContext({ viewport: { width: 1360, height: 900 }, ...stillness, ...options });
    profile.setDefaultTimeout(PATIENTLY.timeout);
    profile.on('weberror', (event) => faults.push(event.error().message));
    profile.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
    profile.on('request', (request) => /^http(?!:\/\/127\.0\.0\.1:)/.test(request.url()) && faults.push(request.url()));
    return profile.newPage();
  }

  return async (context: TestContext, options: object = DESKTOP): Promise<Page> => {
    if (!browser) await needs(context, program);
    browser ??= await LAUNCHERS[program](
      execFileSync('sh', ['-c', `command -v ${program}`], { encoding: 'utf8' }).trim(),
    );
    const page = idle.get(options) ?? (await newPage(options));
    idle.delete(options);
    faults.length = 0;
    onTestFinished(async ({ task }) => {
      const seen = [...faults];
      const isReusable = task.result?.state === 'pass' && (options === DESKTOP || options === PHONE);
      if (isReusable) {
        await page.goto(new URL(BLANK_PATH, page.url()).href);
        await page.unrouteAll({ behavior: 'ignoreErrors' });
        await page.evaluate(FORGET);
        idle.set(options, page);
      } else await page.context().close();
      expect(seen).toEqual([]);
    });
    return page;
  };
}

/** Expects, in time, something of what `read` gives. */
export function soon(read: () => unknown) {
  return expect.poll(read, { ...PATIENTLY, interval: 100 });
}

/** Expects, in time, something of the texts of all that the locator finds, each on one line. */
export function textsOf(locator: Locator) {
  return soon(async () => (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim()));
}

export const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
export const region = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
export const holding = (text: string) => [expect.stringContaining(text)];
