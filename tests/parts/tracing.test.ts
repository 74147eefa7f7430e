import { Context } from '@temporalio/activity';
import { defaultPayloadConverter } from '@temporalio/common';
import { expect, onTestFinished, test, vi } from 'vitest';
import { NO_SPEND } from '../../src/policy/spend.js';
import { openStore } from '../../src/store/open-store.js';
import { encode } from '../../src/worker/tracing/exporter.js';
import { Tracer } from '../../src/worker/tracing/index.js';
import { tracingSecrets, tracingSettings } from '../../src/worker/tracing/settings.js';
import { collector } from '../support/collector.js';
import { scratch } from '../support/scratch.js';

const ENDPOINT = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:1/' };
const [TRACE, SPAN] = ['a'.repeat(32), 'b'.repeat(16)];

const TURN = [
  { type: 'user', turn: 1, messageId: 'm', text: 'The private prompt.' },
  { type: 'tool_start', callId: 'c', tool: 'Bash', label: 'Bash', input: { command: 'private-command' } },
  { type: 'tool_end', callId: 'c', tool: 'Bash', outcome: 'error', preview: 'private output', durationMs: 5 },
  { type: 'turn_end', turn: 1, end: { outcome: 'answered', text: 'The private answer.', model: 'm', ...NO_SPEND } },
];

/** Plays each list of events as one attempt on a worker of its own. The workers share a store. */
async function traced(
  attempts: object[][],
  { env = {}, traceparent = '', statuses = [] as number[], model = {} } = {},
) {
  const sink = await collector(statuses);
  const store = await openStore({ home: scratch(), namespace: 'default' });
  const context = { info: {} } as Context;
  const current = vi.spyOn(Context, 'current').mockReturnValue(context);
  onTestFinished(() => current.mockRestore());
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  const headers = { 'perdure-caller': defaultPayloadConverter.toPayload({ traceparent }) };
  for (const events of attempts) {
    const tracer = new Tracer(tracingSettings({ ...sink.env, ...env }, warn), {
      store,
      namespace: 'default',
      env,
      model,
      warn,
    });
    await tracer.interceptor(context).inbound.execute({ args: [], headers }, async () => {});
    const attempt = tracer.trace({ session: 's', turn: 1, attempt: 1 });
    for (const event of events) attempt.event(event as never);
    await attempt.flush();
    await tracer.close();
  }
  await store.close();
  return { ...sink, warnings };
}

test('tracing is off until a variable turns it on, and what cannot be followed is said', () => {
  const warn = vi.fn();
  for (const env of [
    {},
    { OTEL_SERVICE_NAME: 'x' },
    { ...ENDPOINT, OTEL_SDK_DISABLED: 'true' },
    { ...ENDPOINT, OTEL_TRACES_EXPORTER: 'none' },
  ]) {
    expect(tracingSettings(env, warn)).toBeUndefined();
  }
  expect(warn).not.toHaveBeenCalled();
  expect(tracingSettings({ ...ENDPOINT, OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }, warn)).toBeUndefined();
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(/not traced: OTEL_EXPORTER_OTLP_PROTOCOL is grpc/));
});

test("the usual variables are read, and the collector's credentials are secrets", () => {
  const env = {
    ...ENDPOINT,
    OTEL_EXPORTER_OTLP_HEADERS: 'Authorization=Bearer%20dummy-token, x-project=triage',
    OTEL_RESOURCE_ATTRIBUTES: 'service.name=loses,team=a',
    OTEL_SERVICE_NAME: 'wins',
    OTEL_TRACES_SAMPLER: 'traceidratio',
    OTEL_TRACES_SAMPLER_ARG: '0.25',
  };
  expect(tracingSettings(env, expect.fail)).toMatchObject({
    url: 'http://127.0.0.1:1/v1/traces',
    protocol: 'http/protobuf',
    headers: { Authorization: 'Bearer dummy-token', 'x-project': 'triage' },
    resource: { 'service.name': 'wins', team: 'a' },
    sampler: { ratio: 0.25, followsCaller: false },
  });
  expect(tracingSecrets(env)).toEqual([env.OTEL_EXPORTER_OTLP_HEADERS, 'Bearer dummy-token', 'dummy-token']);
});

test('a turn that is spread over workers, and whose end is retried, is one tree with no text in it', async () => {
  const { spans, requests } = await traced([TURN.slice(0, 1), TURN.slice(1, 3), TURN.slice(3), TURN.slice(3)], {
    traceparent: 'not a trace',
  });
  const [call, turn] = spans();
  expect(spans().map(({ name }) => name)).toEqual(['execute_tool Bash', 'invoke_agent perdure']);
  expect(call).toMatchObject({ traceId: turn.traceId, parentSpanId: turn.spanId, status: { code: 2 } });
  expect(turn.parentSpanId).toBeUndefined();
  expect(requests.map(({ body }) => body).join()).not.toContain('private');
});

test('what was said is in the spans only when it is asked for', async () => {
  const { spans } = await traced([TURN], { env: { OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT: 'true' } });
  expect(spans().map(({ attributes }) => attributes)).toMatchObject([
    { 'gen_ai.tool.call.arguments': '{"command":"private-command"}', 'gen_ai.tool.call.result': 'private output' },
    {
      'gen_ai.input.messages': expect.stringContaining('The private prompt.'),
      'gen_ai.output.messages': expect.stringContaining('The private answer.'),
    },
  ]);
});

test.for([
  ['01', 'parentbased_always_off', 2],
  ['00', 'parentbased_always_on', 0],
  ['00', 'always_on', 2],
  ['01', 'always_off', 0],
] as const)('a caller with the flags %s, under %s, gets %i spans', async ([flags, sampler, count]) => {
  const { spans } = await traced([TURN], {
    env: { OTEL_TRACES_SAMPLER: sampler },
    traceparent: `00-${TRACE}-${SPAN}-${flags}`,
  });
  expect(spans().map(({ traceId }) => traceId)).toEqual(Array(count).fill(TRACE));
});

test('a busy collector is tried again, and a refusal is only a warning', async () => {
  const busy = await traced([TURN.slice(0, 3)], { statuses: [503] });
  expect([busy.spans().length, busy.warnings]).toEqual([1, []]);
  const refusing = await traced([TURN.slice(0, 3)], { statuses: [401] });
  expect([refusing.spans(), refusing.warnings]).toEqual([
    [],
    [expect.stringMatching(/lost: the collector answered 401/)],
  ]);
});

test("protobuf is written as OpenTelemetry's own library writes it", () => {
  const attributes = { text: 'é', zero: 0, cost: 0.5, list: ['x'], 'error.type': 'e' };
  const span = {
    traceId: TRACE,
    spanId: SPAN,
    parentSpanId: 'c'.repeat(16),
    name: 'chat',
    start: 1,
    end: 2,
    attributes,
  };
  const { body } = encode([{ ...span, kind: 'client' }], tracingSettings(ENDPOINT, expect.fail));
  // From the Python package opentelemetry-proto, given the same span.
  expect(Buffer.from(body).toString('base64')).toBe(
    'CsMBChsKGQoMc2VydmljZS5uYW1lEgkKB3BlcmR1cmUSowEKCQoHcGVyZHVyZRKVAQoQqqqqqqqqqqqqqqqqqqqqqhIIu7u7u7u7u7siCMzMzMzMzMzMKgRjaGF0MAM5QEIPAAAAAABBgIQeAAAAAABKDAoEdGV4dBIECgLDqUoKCgR6ZXJvEgIYAEoRCgRjb3N0EgkhAAAAAAAA4D9KDwoEbGlzdBIHKgUKAwoBeEoRCgplcnJvci50eXBlEgMKAWV6AhgC',
  );
});

test.each([
  [{}, 'anthropic'],
  [{ _genAIProviderName: 'aws.bedrock' }, 'aws.bedrock'],
  [{ _genAIProviderName: 'anthropic', awsRegion: 'eu-west-1' }, 'aws.bedrock'],
  [{ region: 'global', projectId: 'p' }, 'gcp.vertex_ai'],
])('a client with %j is the provider %s, and cache writes have both their names', async (model, provider) => {
  const { spans } = await traced([TURN], { model });
  expect(spans().find(({ name }) => name === 'invoke_agent perdure').attributes).toMatchObject({
    'gen_ai.provider.name': provider,
    'gen_ai.usage.cache_write.input_tokens': 0,
    'gen_ai.usage.cache_creation.input_tokens': 0,
  });
});
