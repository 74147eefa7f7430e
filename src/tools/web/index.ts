/** `WebFetch`, and `WebSearch` by whoever the config names. `download.ts` holds the limits on addresses, size and time. */
import { z } from 'zod';
import { ConfigError } from '../../config/loaded.js';
import type { Config } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { Environment } from '../../secrets/index.js';
import { type Fetch, proxiedFetch } from '../../system/proxy.js';
import type { Tool } from '../tool.js';
import { withinSeconds } from './download.js';
import { webFetch } from './fetch.js';

/** The version that every platform has, and that needs no code execution. */
const ANTHROPIC_SEARCH = { type: 'web_search_20250305', name: 'web_search', max_uses: 8 };

const braveAnswer = z.object({
  web: z
    .object({ results: z.array(z.object({ title: z.string(), url: z.string(), description: z.string().default('') })) })
    .optional(),
});

export function webTools(
  { web, endpoint }: Config,
  env: Environment = {},
  ownClient = false,
): { tools: Tool[]; serverTools: JsonObject[] } {
  // Cloud platforms and compatible servers tend to refuse a request that names a server tool.
  const firstParty = !ownClient && (!endpoint.baseUrl || new URL(endpoint.baseUrl).hostname === 'api.anthropic.com');
  const automatic = web.braveApiKey ? 'brave' : firstParty ? 'anthropic' : 'off';
  const provider = web.search === 'auto' ? automatic : web.search;
  const fetcher = webFetch(env);
  if (provider !== 'brave') return { tools: [fetcher], serverTools: provider === 'off' ? [] : [ANTHROPIC_SEARCH] };
  if (!web.braveApiKey) throw new ConfigError('web.search is "brave", so web.braveApiKey is needed.');
  return { tools: [fetcher, braveSearch(web, web.braveApiKey, proxiedFetch(web.braveUrl, env))], serverTools: [] };
}

function braveSearch(
  { braveUrl, timeoutSeconds }: Config['web'],
  key: string,
  send: Fetch = fetch,
): Tool<{ query: string }> {
  return {
    name: 'WebSearch',
    description: 'Searches the web, and gives titles, URLs and snippets.',
    input: z.object({ query: z.string().min(1) }),
    parallel: true,
    replaySafe: true,
    access: () => ({ kind: 'other', readOnly: true }),
    run: ({ query }, call) =>
      withinSeconds(timeoutSeconds, call.signal, async (signal) => {
        const url = new URL(braveUrl);
        url.searchParams.set('q', query);
        url.searchParams.set('text_decorations', 'false');
        const headers = { accept: 'application/json', 'x-subscription-token': key };
        const response = await send(url, { headers, signal, redirect: 'error' });
        if (!response.ok) throw new Error(`Brave Search answered HTTP ${response.status}.`);
        const results = braveAnswer.parse(await response.json()).web?.results ?? [];
        const entries = results.map((result) => `${result.title}\n${result.url}\n${result.description}`);
        return { text: entries.join('\n\n') || 'No results.' };
      }),
  };
}
