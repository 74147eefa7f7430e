import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { openStore } from '../../dist/store/open-store.js';
import { MANY, writeLongSession, writeRecord } from '../large-store.mjs';
import { median, until, withRig } from '../rig.mjs';

const ROUNDS = 5;

/** From the start of a navigation to the frame that has the content, in Chromium with an empty cache. */
export function consolePages() {
  return withRig({ script: [] }, async ({ home, env, perdure }) => {
    for (let index = 0; index < MANY; index++) writeRecord(home, `s${index}`);
    const store = await openStore({ home, namespace: 'default' });
    await writeLongSession(home, store, 'long').finally(() => store.close());

    const server = perdure(['serve', '--no-worker', '--listen', '127.0.0.1:0']);
    await until(() => /#token=\S+\n/.test(server.printed) || server.exitCode !== null, 'the server');
    if (server.exitCode !== null) throw new Error(`The server did not start:\n${server.said}`);
    const [, url, token] = /(\S+)#token=(\S+)/.exec(server.printed);
    const browser = await chromium.launch({
      executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
      env: { PATH: env.PATH, HOME: env.HOME },
    });

    async function row(measure, address, selectors) {
      const times = [];
      for (let round = 0; round < ROUNDS; round++) {
        const page = await browser.newPage({ viewport: { width: 1360, height: 900 } });
        await page.addInitScript(watchFor, { token, selectors });
        await page.goto(address);
        times.push(await page.evaluate(() => window.shownAt));
        await page.close();
      }
      return [measure, `median of ${ROUNDS}; the first took ${times[0].toFixed(0)} ms`, median(times), 1000, ' ms'];
    }
    try {
      const long = `${url}#session=long`;
      return [
        await row('The console opens a list of 10,000 sessions', url, ['.sessions li']),
        await row('The console opens a session of 10,000 steps', long, ['.call.done']),
        await row('The same, with its plot and that list beside it', long, ['.call.done', '.plot', '.sessions li']),
      ];
    } finally {
      await browser.close();
    }
  });
}

/** Runs in the page, before the console does. */
function watchFor({ token, selectors }) {
  localStorage.setItem('perdure-token', token);
  window.shownAt = new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`The page never showed ${selectors.join(' and ')}.`)), 60_000);
    const look = () => {
      if (selectors.every((selector) => document.querySelector(selector))) resolve(performance.now());
      else requestAnimationFrame(look);
    };
    look();
  });
}
