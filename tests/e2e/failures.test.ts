import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { bash, HAIKU, OPUS, prose, SONNET } from '../support/scripts.js';

test('errors that no retry can mend are asked once, and named', async () => {
  let reply;
  const a = await agent({ script: () => reply });
  for (const [given, error] of [
    [{ error: { status: 400, message: 'Something is off.' } }, 'invalid_request'],
    [{ error: { status: 400, message: 'You have reached your specified API usage limits.' } }, 'billing_error'],
    [{ error: { status: 429, code: 'enforced_spend_limit_reached' } }, 'billing_error'],
    [{ error: { status: 401 } }, 'authentication_failed'],
    [{ error: { status: 402 } }, 'billing_error'],
    [{ error: { status: 403 } }, 'authentication_failed'],
    [{ error: { status: 404 } }, 'model_not_found'],
    [{ text: 'No.', stopReason: 'refusal' }, 'refusal'],
  ]) {
    reply = given;
    a.requests.length = 0;
    expect((await a.fail('Go.', { fallbackModels: [] })).error).toBe(error);
    expect(a.requests).toHaveLength(1);
  }
  reply = 'Fine again.';
  expect((await a.run()).text).toBe('Fine again.');
});

test('one layer retries: the count equals the setting, and retry-after is honoured', async () => {
  const times = [];
  const script = () => {
    times.push(Date.now());
    return { error: { status: 429, headers: { 'retry-after': '1' } } };
  };
  const a = await agent({ script, config: { retry: { attempts: 3 } } });
  expect((await a.fail('Go.', { fallbackModels: [] })).error).toBe('rate_limit');
  expect(times).toHaveLength(3);
  expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThanOrEqual(990);
});

test('the default chain goes down from Opus to Haiku, and the last model outlasts an outage', async () => {
  const script = ({ index }) =>
    index < 8 ? { error: { status: index % 2 ? 500 : 529, body: '<html>Bad gateway</html>' } } : 'Back.';
  const a = await agent({ script, config: { retry: { attempts: 2, outageSeconds: 60 } } });
  expect((await a.run('Go.', { model: OPUS })).text).toBe('Back.');
  expect(a.requests.map(({ model }) => model)).toEqual([OPUS, OPUS, SONNET, SONNET, ...Array(5).fill(HAIKU)]);
});

test('a retry-after longer than the wait for a downgrade goes to the fallback at once', async () => {
  const a = await agent({ script: [{ error: { status: 429, headers: { 'retry-after': '600' } } }, 'Done.'] });
  expect(await a.run()).toMatchObject({ model: HAIKU, recoveries: [{ reason: 'rate_limit' }] });
});

test('a broken stream stores nothing, runs nothing, and is billed', async () => {
  const broken = (fault) => ({
    thinking: prose(100),
    text: 'Half.',
    ...bash(`echo ${fault} >> ledger # ${prose(200)}`),
    stream: { fault },
  });
  const faults = ['drop', 'close', 'overloaded', 'hang', 'pings'];
  const a = await agent({
    script: [
      ...faults.map(broken),
      broken('no_message_stop'),
      { text: prose(20), stream: { delayMs: 300, chunk: 10 } },
    ],
    config: { retry: { attempts: 9, downgradeWithinSeconds: 100, silenceSeconds: 1.5, stallSeconds: 2.5 } },
  });
  const result = await a.run();

  expect(result).toMatchObject({ text: prose(20), steps: 2, recoveries: [] });
  expect(a.read('ledger')).toBe('no_message_stop\n');
  expect(a.requests.map(({ step }) => step)).toEqual([0, 0, 0, 0, 0, 0, 1]);
  expect((await a.events('retry')).filter(({ reason }) => reason)).toHaveLength(5);
  expect(result.usage.outputTokens).toBeGreaterThan(800);
});

test('an overload inside a 200 stream counts toward a downgrade, also after an escalation', async () => {
  const overloaded = { text: prose(300), stream: { fault: 'overloaded' } };
  const a = await agent({
    script: [prose(300), overloaded, overloaded, prose(300)],
    config: { retry: { attempts: 2 } },
  });
  const result = await a.run('Go.', { outputLadder: [100, 1000] });
  expect(result).toMatchObject({
    text: prose(300),
    recoveries: [{ type: 'escalate' }, { type: 'downgrade', reason: 'overloaded' }],
  });
});
