import Anthropic from '@anthropic-ai/sdk';
import { onTestFinished } from 'vitest';
import { type Script, type ScriptedEndpointOptions, startScriptedEndpoint } from '../../src/testing/index.js';

export const SONNET = 'claude-sonnet-5-5';
export const HAIKU_4_5 = 'claude-haiku-4-5';
export const CACHED = { cache_control: { type: 'ephemeral' } };

export const user = (...content: any[]) => ({ role: 'user', content: content.map(block) });
export const assistant = (...content: any[]) => ({ role: 'assistant', content: content.map(block) });
export const text = (text: string, extra = {}) => ({ type: 'text', text, ...extra });
export const call = (id: string, input: unknown = {}) => ({ type: 'tool_use', id, name: 'Bash', input });
export const result = (id: string, content: unknown = 'ok', extra = {}) => ({
  type: 'tool_result',
  tool_use_id: id,
  content,
  ...extra,
});
export const tool = (name: string, extra = {}) => ({ name, input_schema: { type: 'object' }, ...extra });
/** Text of this many tokens. */
export const tokens = (count: number) => 'abcd'.repeat(count);

const block = (item: unknown) => (typeof item === 'string' ? text(item) : item);

/** An endpoint that closes with the test, and the real SDK pointed at it. */
export async function connect(script: Script = () => 'ok', options: Partial<ScriptedEndpointOptions> = {}) {
  const endpoint = await startScriptedEndpoint({ script, ...options });
  onTestFinished(endpoint.close);
  const client = new Anthropic({ baseURL: endpoint.url, apiKey: 'dummy', maxRetries: 0 });
  const body = (fields: object = {}): any => ({ model: SONNET, max_tokens: 2000, messages: [user('Hi')], ...fields });
  return {
    endpoint,
    client,
    body,
    ask: (fields?: object): Promise<any> => client.beta.messages.stream(body(fields)).finalMessage(),
    /** The events of a stream, and the error that ended it, if one did. */
    async watch(fields?: object, options?: object) {
      const events: any[] = [];
      try {
        const stream: any = await client.messages.create(body({ stream: true, ...fields }), options);
        for await (const event of stream) events.push(event);
        return { events, error: undefined };
      } catch (error: any) {
        return { events, error };
      }
    },
  };
}
