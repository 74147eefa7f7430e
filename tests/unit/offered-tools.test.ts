import { expect, test } from 'vitest';
import { whyWithheld } from '../../src/activities/tools/offered.js';
import { configSchema } from '../../src/config/schema.js';
import { agentTool } from '../../src/tools/agent.js';
import { sessionTools } from '../../src/tools/session.js';

const config = configSchema.parse({});
const subagent = (role: object) => ({ parent: 'p', role: { type: 'helper', ...role } });

test.each([
  ['a plain session', {}, 'Agent TodoWrite Wait AskUserQuestion'],
  ['an unattended session', { input: { permissionMode: 'dontAsk' } }, 'Agent TodoWrite Wait'],
  ['a subagent', subagent({}), 'TodoWrite Wait AskUserQuestion'],
  ['a background subagent that lists its tools', subagent({ background: true, tools: ['Wait'] }), 'Wait SendMessage'],
  ['one that may not send', subagent({ background: true, tools: ['Wait'], disallowedTools: ['SendMessage'] }), 'Wait'],
])('%s is offered its share of the session tools', (_, fields, names) => {
  const [spec, activity] = [
    { input: {}, ...fields },
    { session: 's', config, loaded: { config } },
  ];
  const offered = [agentTool, ...sessionTools(config)].filter(
    (tool) => !whyWithheld(tool, spec as never, activity as never),
  );
  expect(offered.map(({ name }) => name).join(' ')).toBe(names);
});
