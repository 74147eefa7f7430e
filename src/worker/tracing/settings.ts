/** OpenTelemetry's standard variables. This is all of tracing that a worker loads when they are unset. */
import { unescape as percentDecoded } from 'node:querystring';
import type { Environment } from '../../secrets/index.js';

export interface TracingSettings {
  url: string;
  protocol: 'http/protobuf' | 'http/json';
  headers: Record<string, string>;
  timeoutMs: number;
  resource: Record<string, string>;
  /** The share of traces to keep, and whether a caller's choice goes before it. */
  sampler: { ratio: number; followsCaller: boolean };
  /** Whether spans may hold what was said. */
  captureContent: boolean;
}

const USUAL_ENDPOINT = 'http://localhost:4318';
const CREDENTIAL_HEADER = /auth|key|token|secret|team/i;

/**
 * Undefined if tracing is off. The variables may be meant for another part of the program, so what cannot be followed
 * here is a warning, and never keeps a worker from starting.
 */
export function tracingSettings(env: Environment, warn: (message: string) => void): TracingSettings | undefined {
  const { OTEL_TRACES_EXPORTER: exporters, OTEL_EXPORTER_OTLP_ENDPOINT: base } = env;
  if (isTrue(env.OTEL_SDK_DISABLED) || exporters === 'none' || !(exporters || otlp(env, 'ENDPOINT'))) return undefined;
  const off = (reason: string): undefined => void warn(`Sessions are not traced: ${reason}.`);

  if (exporters && !/\botlp\b/.test(exporters)) return off(`OTEL_TRACES_EXPORTER is ${exporters}, and only otlp works`);
  const protocol = otlp(env, 'PROTOCOL') ?? 'http/protobuf';
  if (protocol !== 'http/protobuf' && protocol !== 'http/json') {
    return off(`OTEL_EXPORTER_OTLP_PROTOCOL is ${protocol}, and only http/protobuf and http/json work`);
  }
  const url = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || `${(base || USUAL_ENDPOINT).replace(/\/$/, '')}/v1/traces`;
  if (!/^https?:\/\//.test(url) || !URL.canParse(url))
    return off('OTEL_EXPORTER_OTLP_ENDPOINT is no http or https URL');
  for (const name of ['CERTIFICATE', 'CLIENT_CERTIFICATE'].filter((name) => otlp(env, name))) {
    warn(
      `OTEL_EXPORTER_OTLP_${name} has no effect on sessions' spans. NODE_EXTRA_CA_CERTS adds a certificate authority.`,
    );
  }

  const resource = { 'service.name': 'perdure', ...pairsIn(env.OTEL_RESOURCE_ATTRIBUTES) };
  return {
    url,
    protocol,
    headers: pairsIn(otlp(env, 'HEADERS')),
    timeoutMs: Math.max(Number.parseInt(otlp(env, 'TIMEOUT') ?? '', 10), 0) || 10_000,
    resource: { ...resource, 'service.name': env.OTEL_SERVICE_NAME || resource['service.name'] },
    sampler: samplerIn(env, warn),
    captureContent: isTrue(env.OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT),
  };
}

/** The collector's credentials, as they are written and as they are sent. No variable's name marks them as such. */
export function tracingSecrets(env: Environment): string[] {
  return [env.OTEL_EXPORTER_OTLP_HEADERS, env.OTEL_EXPORTER_OTLP_TRACES_HEADERS].flatMap((list = '') => {
    const credentials = Object.entries(pairsIn(list)).filter(([name]) => CREDENTIAL_HEADER.test(name));
    return credentials.flatMap(([, value]) => (value ? [list, value, value.replace(/^\w+ +/, '')] : []));
  });
}

function samplerIn(env: Environment, warn: (message: string) => void): TracingSettings['sampler'] {
  const name = env.OTEL_TRACES_SAMPLER || 'parentbased_always_on';
  const ratios = new Map([
    ['always_on', 1],
    ['always_off', 0],
    ['traceidratio', Number(env.OTEL_TRACES_SAMPLER_ARG || 1)],
  ]);
  const ratio = ratios.get(name.replace(/^parentbased_/, '')) ?? Number.NaN;
  if (ratio >= 0 && ratio <= 1) return { ratio, followsCaller: name.startsWith('parentbased_') };
  warn(`OTEL_TRACES_SAMPLER: ${name} or its argument is not understood, so parentbased_always_on is used.`);
  return { ratio: 1, followsCaller: true };
}

/** The setting for traces goes before the one for all signals. */
function otlp(env: Environment, name: string): string | undefined {
  return env[`OTEL_EXPORTER_OTLP_TRACES_${name}`] || env[`OTEL_EXPORTER_OTLP_${name}`] || undefined;
}

/** Reads `a=1,b=2`. */
function pairsIn(list = ''): Record<string, string> {
  const pairs = [...list.matchAll(/([^=,]+)=([^,]*)/g)];
  return Object.fromEntries(pairs.map(([, name = '', value = '']) => [name.trim(), percentDecoded(value.trim())]));
}

function isTrue(text: string | undefined): boolean {
  return text?.toLowerCase() === 'true';
}
