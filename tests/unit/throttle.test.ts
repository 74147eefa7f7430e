import { expect, onTestFinished, test, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.js';
import { createThrottle } from '../../src/worker/services.js';

test.each([
  [{}, [0, 0, 0, 0]],
  [{ maxConcurrentModelCalls: 2 }, [0, 0, 1000, 1000]],
  [{ modelCallsPerSecond: 10 }, [0, 100, 200, 300]],
  [{ maxConcurrentModelCalls: 2, modelCallsPerSecond: 10 }, [0, 100, 1000, 1100]],
])('under %j, four requests of a second each start at %j ms', async (worker, expected) => {
  const throttle = await createThrottle(configSchema.parse({ worker }).worker);
  vi.useFakeTimers();
  const begin = Date.now();
  onTestFinished(() => void vi.useRealTimers());
  const request = (): Promise<number> => new Promise((resolve) => setTimeout(resolve, 1000, Date.now() - begin));
  const starts = Promise.all(expected.map(() => throttle(new AbortController().signal, request)));
  await vi.advanceTimersByTimeAsync(5000);
  expect(await starts).toEqual(expected);
});
