import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { agent, labelsIn } from '../support/agent.js';
import { inRepository } from '../support/cli.js';
import { PATIENTLY, prose } from '../support/scripts.js';

test('workflows share one copy of their code', () => {
  const bundle = readFileSync(inRepository('dist/workflow-bundle.js'), 'utf8');
  expect(/function preloadModules\(\) \{\n(.*)/.exec(bundle)?.[1]).toContain('dist/workflows/index.js');
});

test('sessions that are interrupted together are each told at once', async () => {
  const a = await agent({ script: () => ({ text: prose(100), stream: { fault: 'hang' } }) });
  const ids = Array.from({ length: 4 }, (_, index) => `${a.id}-${index}`);
  await Promise.all(ids.map((sessionId) => a.start('Talk.', {}, { sessionId })));
  await expect.poll(() => a.requests, PATIENTLY).toHaveLength(ids.length);
  await Promise.all(ids.map((id) => a.client.interrupt(id)));
  await Promise.all(ids.map((id) => a.client.result(id)));
  const histories = await Promise.all(ids.map((id) => a.client.temporal.workflow.getHandle(id).fetchHistory()));
  const told = histories.map((history) => labelsIn([history]).includes('Stop what is running'));
  expect(told).toEqual(ids.map(() => true));
});
