import Anthropic from '@anthropic-ai/sdk';
import { requireApiKey } from '../config/credentials.js';
import type { Config } from '../config/schema.js';

/** The part of an Anthropic client that Perdure uses. The Bedrock, Vertex and Foundry clients have it too. */
export interface ModelClient {
  messages: Pick<Anthropic['messages'], 'create'>;
  models?: Pick<Anthropic['models'], 'retrieve'>;
}

export function createModelClient(endpoint: Config['endpoint']): ModelClient {
  const { baseUrl, headers } = endpoint;
  // Without a key of its own the SDK would search profiles on disk, and bill whichever account it found.
  const apiKey = requireApiKey(endpoint);
  return new Anthropic({
    apiKey,
    baseURL: baseUrl ?? 'https://api.anthropic.com',
    // The SDK sends the key as a bearer token. Some compatible servers read only this header.
    defaultHeaders: { 'x-api-key': apiKey, ...headers },
    logLevel: 'off',
    openTelemetry: false,
  });
}
