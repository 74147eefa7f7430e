import { expect, test } from 'vitest';
import type { Config } from '../../src/config/schema.js';
import { Catalogue } from '../../src/model/catalogue.js';
import { HAIKU, OPUS, SONNET } from '../support/scripts.js';

const [NEW_OPUS, NEW_SONNET] = ['claude-opus-5-6', 'claude-sonnet-5-6'];
const OFF = { enabled: false };
const bedrock = (id: string): string => `us.anthropic.${id}`;

test.each<[string, string[] | undefined, Config['models'], string[]]>([
  ['opus', undefined, {}, [NEW_OPUS, NEW_SONNET, HAIKU]],
  [OPUS, undefined, {}, [OPUS, SONNET, HAIKU]],
  [OPUS, [], { [NEW_OPUS]: OFF }, [OPUS]],
  ['Sonnet[1m]', [NEW_SONNET, 'haiku'], {}, [NEW_SONNET, HAIKU]],
  [`${OPUS}[1m]`, [], {}, [OPUS]],
  ['local', undefined, { local: { fallback: 'haiku' } }, ['local', HAIKU]],
  [bedrock(SONNET), undefined, {}, [SONNET, HAIKU].map(bedrock)],
  [bedrock(OPUS), ['haiku'], {}, [OPUS, HAIKU].map(bedrock)],
  [OPUS, undefined, { sonnet: OFF }, [OPUS, HAIKU]],
  ['opus', undefined, { [NEW_OPUS]: OFF }, [NEW_SONNET, HAIKU]],
  [bedrock(OPUS), ['sonnet', 'haiku'], { sonnet: OFF }, [OPUS, HAIKU].map(bedrock)],
  [OPUS, [], { opus: OFF }, []],
])('the chain of %s with %j under %j', async (model, fallbacks, models, expected) => {
  expect((await new Catalogue(models).chain(model, fallbacks)).map(({ id }) => id)).toEqual(expected);
});

test.each([
  ['haiku', 0.1],
  ['opus', 4],
  ['us.anthropic.claude-sonnet-5-6', 2],
  ['anthropic.claude-haiku-5-5', 0.1],
  ['global.anthropic.claude-haiku-4-5-20251001-v1:0', 1],
  ['arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-opus-4-6-v1', 5],
  ['claude-opus-4-5@20251101', 5],
])('%s has a price', async (id, price) => {
  expect((await new Catalogue({}).facts(id)).price?.input).toBe(price);
});

test("an entry under a model's id outranks one under its alias", async () => {
  const catalogue = new Catalogue({ [OPUS]: { window: 1 }, opus: { window: 2, maxOutput: 3 } });
  expect(await catalogue.facts(OPUS)).toMatchObject({ window: 1, maxOutput: 3 });
});
