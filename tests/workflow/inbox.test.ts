import { expect, test } from 'vitest';
import { HAIKU, latch, SONNET } from '../support/scripts.js';
import { session } from './harness.js';
import { calls, guarded, hang, tool } from './script.js';

/** Each message that reached the conversation, with its turn. */
const delivered = (s) =>
  s.requests('addMessages').flatMap(({ turn, messages }) => messages.map(({ text }) => [turn, text]));

test('a message steers the turn at its next step, or waits if the sender prefers', async () => {
  const gate = latch();
  const s = session({ replies: [calls(tool('Work', () => gate.opened.then(() => undefined))), 'Done.'] });
  await s.start();
  await s.requested('runTool');
  await s.send('Later.', { delivery: 'queue' });
  await s.send('Now.');
  gate.open();
  await s.result();
  expect(delivered(s)).toEqual([
    [1, 'Go.'],
    [1, 'Now.'],
    [2, 'Later.'],
  ]);
});

test('messages and an approval, sent across many rollovers, are each handled once and in order', async () => {
  const s = session({ config: { worker: { rolloverEvents: 30 } }, replies: [calls(guarded('Deploy')), 'Noted.'] });
  const texts = Array.from({ length: 30 }, (_, number) => `#${number}`);
  await s.start({ idleTimeout: 600 });
  const { id } = await s.approval();
  for (const [number, text] of texts.entries()) {
    if (number === 15) await s.approve({ id, allow: true });
    await s.send(text, { id: text });
    if (number % 10 === 9) await s.send('A repeat.', { id: texts[number - 5] });
  }
  await s.handle.signal('finish');
  await s.result();
  expect(delivered(s).map(([, text]) => text)).toEqual(['Go.', ...texts]);
  expect(s.requests('runTool').map(({ answer }) => answer?.allow)).toEqual([undefined, true]);
  expect((await s.histories()).length).toBeGreaterThan(3);
});

test.each([
  ['an interrupt', (s) => s.handle.signal('interrupt'), 'COMPLETED'],
  ['a cancellation', (s) => s.handle.cancel(), 'CANCELLED'],
  ['/stop', (s) => s.send('/stop'), 'COMPLETED'],
])('%s stops the running call, begins no other, and closes the turn', async (_, stop, status) => {
  const s = session({ replies: [calls(tool('Running', hang), tool('Next'))] });
  await s.start();
  await s.requested('runTool');
  await stop(s);
  await s.result().catch(() => {});

  expect((await s.handle.describe()).status.name).toBe(status);
  expect([s.requests('runTool').length, s.requests('abandonCalls').length]).toEqual([1, 1]);
  expect(s.requests('closeTurn')).toMatchObject([{ ending: { outcome: 'interrupted' } }]);
});

test('/model holds for later workflows, and refuses what is no model id', async () => {
  const s = session();
  expect((await s.run({ prompt: `/model ${HAIKU}` })).text).toBe(`The model is now ${HAIKU}.`);
  expect(s.events('model_switched')).toMatchObject([{ from: SONNET, to: HAIKU }]);
  await s.start({ prompt: undefined });
  await expect(s.send('/model not!valid')).rejects.toMatchObject({
    cause: { message: expect.stringContaining('expected a model id') },
  });
  await s.send('Go.');
  expect((await s.result()).model).toBe(HAIKU);
});

test.each([
  ['/new', ['Deploy']],
  ['/reset', []],
])('%s begins a new conversation, with the granted rules %j', async (prompt, granted) => {
  const s = session({ replies: [calls(guarded('Deploy')), 'Done.'] });
  await s.start();
  await s.approve({ id: (await s.approval()).id, allow: true, always: true });
  await s.result();
  await s.run({ prompt });
  expect([s.requests('startOver').length, s.requests('closeTurn')[1].progress.granted]).toEqual([1, granted]);
});
