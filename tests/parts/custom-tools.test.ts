import { expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as zod3 } from 'zod/v3';
import { defineTool } from '../../src/index.js';
import { rejectionsOf, toolboxWith } from './mcp-harness.js';

function toolWith(input, more = {}) {
  const definitions = [defineTool({ name: 'Own', description: 'Echoes.', input, run: (given) => given, ...more })];
  const { toolbox, use } = toolboxWith({}, { definitions });
  /** The input that the tool got, or else each field that was refused. */
  const send = (given: object) =>
    use('Own', given).then(JSON.parse, ({ issues }) =>
      issues.map(({ path, message }) => `${path.join('.')}: ${message}`),
    );
  return { toolbox, send };
}

const unknown = (...paths: string[]) => paths.map((path) => `${path}: this tool has no such field`);

test.each([
  ['zod 4', z],
  ['zod mini', mini],
  ['zod 3', zod3],
])('with %s, a tool that changes things names each field that it would drop', async (_, library) => {
  const input = library.object({ 'ids[]': library.array(library.object({ id: library.number() })) });
  const { toolbox, send } = toolWith(input);
  expect(await rejectionsOf(toolbox)).toEqual([]);
  expect(await send({ ids: [{ id: 1 }] })).toEqual({ 'ids[]': [{ id: 1 }] });
  expect(await send({ ids: [{ id: 'one' }] })).toEqual([expect.stringMatching(/^ids\[\]\.0\.id: /)]);
  expect(await send({ ids: [{ id: 1, all: false }], dryRun: true })).toEqual(unknown('ids[].0.all', 'dryRun'));
  expect(await toolWith(input, { readOnly: true }).send({ ids: [], dryRun: true })).toEqual({ 'ids[]': [] });
});

test('a field that is transformed, or that the schema lets through, is not taken for dropped', async () => {
  const renaming = z.object({ from: z.string() }).transform(async ({ from }) => ({ to: from }));
  expect(await toolWith(renaming).send({ from: 'a' })).toEqual({ to: 'a' });
  const open = { tags: { a: 1 }, free: { b: { c: 2 } }, more: 3 };
  const loose = z.looseObject({ tags: z.record(z.string(), z.number()), free: z.unknown() });
  expect(await toolWith(loose).send(open)).toEqual(open);
});

test("a union of objects is offered as one, and another branch's field is refused", async () => {
  const branches = [z.object({ do: z.literal('wipe') }), z.object({ do: z.literal('drop'), id: z.int() })];
  const { toolbox, send } = toolWith(z.discriminatedUnion('do', branches));
  expect(await rejectionsOf(toolbox)).toEqual([]);
  expect(await send({ do: 'drop', id: 1 })).toEqual({ do: 'drop', id: 1 });
  expect(await send({ do: 'wipe', id: 1 })).toEqual(unknown('id'));
});

test('any Standard Schema serves with a JSON Schema beside it, and its throw costs only the call', async () => {
  const validate = ({ n }) =>
    n.toFixed() === '1' ? { value: { n } } : { issues: [{ message: 'no', path: [{ key: 'n' }] }] };
  const input = { '~standard': { version: 1, vendor: 'homemade', validate } };
  expect(() => toolWith(input)).toThrow(/tool Own.*homemade.*inputSchema/);
  const { send } = toolWith(input, { inputSchema: { properties: { n: { type: 'number' } } } });
  expect([await send({ n: 1 }), await send({ n: 2 })]).toEqual([{ n: 1 }, ['n: no']]);
  expect(await send({})).toEqual([expect.stringContaining('toFixed')]);
});

test('an input that is no object is refused at the start', () => {
  expect(() => toolWith(z.string())).toThrow('must be a z.object()');
  expect(() => toolWith(z.union([z.string(), z.number()]))).toThrow('must be a z.object()');
});

test('with a model client of its own, a worker offers web search only when told to', () => {
  const offered = (search, ownClient) => toolboxWith({ web: { search } }, { ownClient }).toolbox.serverTools.length;
  expect([offered('auto', false), offered('auto', true), offered('anthropic', true)]).toEqual([1, 0, 1]);
});
