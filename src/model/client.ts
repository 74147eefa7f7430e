import Anthropic from '@anthropic-ai/sdk';
import type { Config } from '../config/schema.js';
import { requireApiKey } from '../config/secrets.js';
import type { Environment } from '../secrets/index.js';
import { proxiedFetch } from '../system/proxy.js';

/** The part of an Anthropic client that Perdure uses. The Bedrock, Vertex and Foundry clients have it too. */
export interface ModelClient {
  messages: Pick<Anthropic['messages'], 'create'>;
  models?: Pick<Anthropic['models'], 'retrieve'>;
}

/** `env` names the proxies. */
export function createModelClient(endpoint: Config['endpoint'], env: Environment = process.env): ModelClient {
  const { baseUrl = 'https://api.anthropic.com', apiKey, headers } = endpoint;
  // Without a key of its own the SDK would search profiles on disk, and bill whichever account it found.
  const credential = requireApiKey(endpoint);
  return new Anthropic({
    ...(apiKey ? { apiKey } : { authToken: credential }),
    baseURL: baseUrl,
    // The SDK sends either as a bearer token. Some compatible servers read a key only from this header.
    defaultHeaders: { ...(apiKey && { 'x-api-key': apiKey }), ...headers },
    fetch: proxiedFetch(baseUrl, env),
    logLevel: 'off',
    openTelemetry: false,
  });
}
