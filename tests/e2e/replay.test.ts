// The fixtures stand for workflows that users have running. Add one with VITEST_RECORD=PATCH, and never replace one.
import { expect, test } from 'vitest';
import { RELEASES } from '../parts/release-fixtures.js';
import { FIXTURES, recordedIn } from '../support/recorded-histories.js';
import { replayFailures } from '../support/replay.js';

test('the recorded histories replay on this build, and one that was tampered with does not', async () => {
  const histories = recordedIn(FIXTURES);
  expect(histories.length).toBeGreaterThan(3);
  expect(await replayFailures(histories)).toEqual([]);

  const tampered = JSON.parse(JSON.stringify(histories[0]).replace('"callModel"', '"summarise"'));
  expect(await replayFailures([tampered])).toEqual([expect.stringMatching(/nondeterminism/i)]);
});

test.for(RELEASES)('the workflows that were running on $version replay on this build', async ({ path }) => {
  const histories = recordedIn(path('histories'));
  expect(histories.map(({ workflowId }) => workflowId)).toEqual(
    expect.arrayContaining([
      'in-a-stream',
      'in-a-command',
      'at-an-approval',
      'with-a-subagent',
      'idle',
      'after-a-continue-as-new',
    ]),
  );
  expect(await replayFailures(histories)).toEqual([]);
});
