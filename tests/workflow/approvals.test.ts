import { expect, test, vi } from 'vitest';
import { rollOver } from '../support/rollovers.js';
import { SPARINGLY } from '../support/scripts.js';
import { session } from './harness.js';
import { ask, calls, delegate, guarded, tool } from './script.js';

const answers = (s) => s.requests('runTool').flatMap(({ answer }) => answer ?? []);

test('an approval shows in the UI, outlasts a rollover, and takes no answer that is meant for another', async () => {
  const s = session({ config: { worker: { rolloverEvents: 40 } }, replies: [calls(guarded('Deploy')), 'Done.'] });
  await s.start();
  const approval = await s.approval();
  const { currentDetails } = await s.handle.query<any>('__temporal_workflow_metadata');
  expect(currentDetails).toContain(`**Approval:** ${approval.id}`);
  const query = `WorkflowId = '${s.id}' AND PerdureState = 'awaiting_approval'`;
  await vi.waitFor(async () => expect((await s.client.temporal.workflow.count(query)).count).toBe(1), SPARINGLY);

  await rollOver(s);
  await expect(s.approve({ id: 'wrong', allow: true })).rejects.toMatchObject({
    cause: { message: expect.stringContaining(approval.id) },
  });
  await s.approve({ id: approval.id, allow: true, sender: 'ops' });
  expect([(await s.result()).text, answers(s)]).toEqual(['Done.', [{ allow: true, sender: 'ops' }]]);
  expect(s.events('approval_requested')).toMatchObject([{ approval }]);
});

test('the rules of an "always" go with every later call, in a later workflow too', async () => {
  const s = session({ replies: [calls(guarded('Deploy', ['Bash(deploy)'])), 'One.', calls(tool()), 'Two.'] });
  await s.start();
  await s.approve({ id: (await s.approval()).id, allow: true, always: true });
  await s.result();
  await s.run();
  expect(s.requests('runTool').map(({ granted }) => granted)).toEqual([undefined, ['Bash(deploy)'], ['Bash(deploy)']]);
});

test('an approval that nobody answers in time is denied', async () => {
  const config = { permissions: { approvalTimeoutSeconds: 0.05 } };
  const s = session({ config, replies: [calls(guarded('Deploy')), 'Done.'] });
  await s.run();
  expect(answers(s)).toEqual([{ allow: false, reason: 'Nobody answered in time.' }]);
});

test("a subagent's approval is announced and answered on its root", async () => {
  const helper = delegate('Help', [calls(guarded('Deploy')), 'Helped.']);
  const s = session({ replies: [calls(helper), 'Done.'] });
  await s.start();
  const { id, session: asker } = await s.approval();
  expect(asker).toBe(helper.subagent.session);
  await s.approve({ id, allow: true });
  expect([(await s.result()).text, s.events('approval_requested').length]).toEqual(['Done.', 1]);
});

test('a message, an approval and an answer can be signals, and a mistake in one becomes a warning', async () => {
  const s = session({ replies: [calls(guarded('Deploy'), ask()), 'Done.'] });
  await s.client.temporal.workflow.signalWithStart('agentSession', {
    workflowId: s.id,
    taskQueue: s.taskQueue,
    signal: 'send',
    signalArgs: [{ id: 'first', text: 'Go.' }],
  });
  const { id } = await s.approval();
  await s.handle.signal('approve', { id: 'mistaken', allow: true });
  await s.handle.signal('approve', { id, allow: true });
  await s.inState('awaiting_answer');
  await s.handle.signal('answer', { text: 'Blue' });
  expect((await s.result()).warnings).toEqual([expect.stringMatching(/signal approve was ignored.*mistaken/)]);
  expect([answers(s), s.requests('runTool').at(-1).reply]).toEqual([[{ allow: true }], { text: 'Blue' }]);
});
