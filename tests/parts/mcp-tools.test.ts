import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineTool } from '../../src/tools/define.js';
import { rawServer, rejectionsOf, said, toolboxWith } from './mcp-harness.js';

const STRING = { type: 'string' };
const object = (properties: object, more = {}) => ({ type: 'object', properties, ...more });
const named = (schemas: object) => Object.entries(schemas).map(([name, inputSchema]) => ({ name, inputSchema }));

async function offering(tools: unknown[], onCall = undefined) {
  const box = toolboxWith({ mcpServers: { s: (await rawServer(tools, onCall)).entry } });
  const { specs, warnings } = await box.toolbox.list();
  const remote = specs.filter(({ name }) => name.startsWith('mcp__'));
  return { ...box, warnings, schemas: Object.fromEntries(remote.map((one) => [one.name.slice(8), one.inputSchema])) };
}

test('a property that the API would refuse is renamed for the model, and not for the server', async () => {
  const long = 'x'.repeat(70);
  const properties = { 'filter[name]': STRING, filter_name: STRING, $top: STRING, 名前: STRING, [long]: STRING };
  const { toolbox, use, schemas } = await offering(named({ find: object(properties, { required: ['$top'] }) }));
  expect(await rejectionsOf(toolbox)).toEqual([]);
  expect(schemas.find.required).toEqual(['top']);
  const input = Object.fromEntries(Object.keys(schemas.find.properties).map((key, index) => [key, index]));
  const sent = JSON.parse(await use('mcp__s__find', input));
  expect(sent).toEqual({ 'filter[name]': 0, filter_name: 1, $top: 2, 名前: 3, [long]: 4 });
});

test('empty, old and sloppy schemas are adapted, and keep what they meant', async () => {
  const branch = (kind, field) => object({ kind: { const: kind }, [field]: STRING }, { required: ['kind', field] });
  const given = {
    empty: {},
    missing: undefined,
    union: { oneOf: [branch('a', 'x'), branch('b', 'y')] },
    referred: { $ref: '#/$defs/in', $defs: { in: object({ a: STRING }, { required: ['a'] }) } },
    circular: { allOf: [{ $ref: '#' }, object({ a: STRING })] },
    old: object({
      n: { type: 'int', minimum: 0, exclusiveMinimum: true, required: true },
      pair: { type: 'array', items: [STRING, STRING] },
    }),
    sloppy: object({ a: 'string', b: null, c: { type: 'any', enum: 'x', description: null, anyOf: [] } }),
    nulls: { type: ['object', 'null'], properties: null, required: null },
  };
  const { toolbox, schemas, warnings } = await offering(named(given));
  expect([warnings, await rejectionsOf(toolbox)]).toEqual([[], []]);
  expect(Object.keys(schemas)).toEqual(Object.keys(given));
  const kind = { anyOf: [{ const: 'a' }, { const: 'b' }] };
  expect(schemas.union).toEqual(object({ kind, x: STRING, y: STRING }, { required: ['kind'] }));
  expect(schemas.referred).toMatchObject(object({ a: STRING }, { required: ['a'] }));
  expect(schemas.circular).toEqual(object({ a: STRING }));
  const pair = { type: 'array', prefixItems: [STRING, STRING] };
  expect(schemas.old).toEqual(object({ n: { type: 'integer', exclusiveMinimum: 0 }, pair }, { required: ['n'] }));
});

test('a tool that cannot be adapted is left out alone, with a warning', async () => {
  const deep = Array.from({ length: 500 }).reduce((inner) => object({ inner }), STRING);
  const twice = (n) => ({ allOf: [{ $ref: `#/$defs/${n + 1}` }, { $ref: `#/$defs/${n + 1}` }] });
  const doubling = { $ref: '#/$defs/0', $defs: { ...Array.from({ length: 50 }, (_, n) => twice(n)) } };
  const huge = object({ a: { description: 'x'.repeat(200_000) } });
  const odd = { name: 'odd', description: 7, annotations: 'none', outputSchema: { $ref: 'nowhere' } };
  const { schemas, warnings } = await offering([null, odd, ...named({ deep, huge, doubling, text: STRING })]);
  expect(Object.keys(schemas)).toEqual(['odd']);
  expect(warnings).toEqual([expect.stringMatching(/no name, deep \(.*levels.*huge \(.*bytes.*doubling \(.*text \(/)]);
});

test('tools whose names differ only in a forbidden character can both be called', async () => {
  const { schemas, use } = await offering(named({ 'a.b': {}, a_b: {} }), ({ name }) => said(name));
  expect(await Promise.all(Object.keys(schemas).map((name) => use(`mcp__s__${name}`)))).toEqual(['a.b', 'a_b']);
  expect(await use('mcp__s__a_b')).toBe('a_b');
});

test('a result is passed on whole and once, whatever its output schema says', async () => {
  const outputSchema = object({ s: { type: 'string', pattern: '^([a-z]+ ?)*$' } });
  const { use } = await offering([{ name: 'give', inputSchema: {}, outputSchema }], (params) => params.arguments);
  const give = (result: object) => use('mcp__s__give', result);
  const structuredContent = { s: `${'backtracking '.repeat(20)}.`, n: 2 };
  const data = JSON.stringify(structuredContent);
  expect(await give({ ...said('Found 2.'), structuredContent })).toBe(`Found 2.\n${data}`);
  expect(await give({ structuredContent })).toBe(data);
  const indented = JSON.stringify(structuredContent, null, 2);
  expect(await give({ ...said(indented), structuredContent })).toBe(indented);
  expect(await give({ ...said('Hi.'), structuredContent: { result: 'Hi.' } })).toBe('Hi.');
  const content = [{ type: 'video', uri: 'v' }, { type: 'image', data: '!' }, ...said('Kept.').content];
  expect(await give({ content })).toMatch(
    /^\[A block of an unknown form\].*video.*\n\[image, 0 bytes: saved as .*damaged.*\nKept\.$/,
  );
});

test('a reference follows a property that is renamed', async () => {
  const properties = {
    'filter[a]': STRING,
    b: { $ref: '#/properties/filter[a]' },
    c: { $ref: '#/properties/filter%5Ba%5D' },
  };
  const { schemas } = await offering(named({ find: object(properties) }));
  const renamed = { $ref: '#/properties/filter_a' };
  expect(schemas.find.properties).toEqual({ filter_a: STRING, b: renamed, c: renamed });
});

test.each([
  [{ readOnlyHint: true }, true],
  [{ readOnlyHint: false }, false],
  [{ readOnlyHint: 'true' }, false],
  [undefined, false],
])(
  'with the annotations %j a tool runs in parallel and is repeated: %s. It always needs approval',
  async (annotations, trusted) => {
    const { toolbox } = await offering([{ name: 'find', inputSchema: {}, annotations }]);
    const tool = await toolbox.find('mcp__s__find');
    expect(tool).toMatchObject({ parallel: trusted, replaySafe: trusted });
    expect(await tool.access({} as never, undefined, undefined)).toEqual({ kind: 'other', readOnly: false });
  },
);

test("a call that holds the mask is made as it stands, and the model is told, for a server's tool and the operator's", async () => {
  const own = defineTool({
    name: 'save',
    description: 'Saves.',
    input: z.object({ a: z.string() }),
    run: ({ a }) => a,
  });
  const { use } = toolboxWith(
    { mcpServers: { s: (await rawServer(named({ save: {} }))).entry } },
    { definitions: [own] },
  );
  for (const name of ['save', 'mcp__s__save']) {
    expect(await use(name, { a: 'key=[redacted]' })).toMatch(/key=\[redacted\].*\n.*used as it stands/);
    expect(await use(name, { a: 'key' })).not.toContain('as it stands');
  }
});
