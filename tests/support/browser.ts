import { execFileSync } from 'node:child_process';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { afterAll, expect, onTestFinished, type TestContext } from 'vitest';
import { needs } from './needs.js';
import { PATIENTLY } from './scripts.js';

/** One Chromium for a test file. Each page is signed out, and must not throw, break the policy or call another host. */
export function sharedBrowser() {
  let browser: Browser;
  afterAll(() => browser?.close());
  return async (context: TestContext, options = {}): Promise<Page> => {
    await needs(context, 'chromium');
    browser ??= await chromium.launch({
      executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    });
    const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
    page.setDefaultTimeout(PATIENTLY.timeout);
    const faults: string[] = [];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
    page.on('request', (request) => /^http(?!:\/\/127\.0\.0\.1:)/.test(request.url()) && faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    return page;
  };
}

/** Expects, in time, something of the texts of all that the locator finds, each on one line. */
export function textsOf(locator: Locator) {
  const read = async () => (await locator.allInnerTexts()).map((text) => text.replace(/\s+/g, ' ').trim());
  return expect.poll(read, { ...PATIENTLY, interval: 100 });
}
