/**
 * The scripted endpoint. Begin with `script.ts`, which says what a reply can be, and `messages-api.ts`, which answers a
 * request. `checks/admit.ts` first holds each request against the API's rules.
 */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Rules } from './checks/admit.js';
import { Novelties } from './checks/shape.js';
import { asHttpError, fail } from './errors.js';
import { MessagesApi, type RecordedRequest, requireKey, sendError, sendJson, type Totals } from './messages-api.js';
import { type ModelTraits, modelInfo, modelList, modelTable } from './models.js';
import { defaultCountTokens } from './prompt.js';
import type { Script } from './script.js';
import { uniqueId } from './wire.js';

export type { RecordedRequest } from './messages-api.js';
export type { Reply, Script, ScriptedRequest } from './script.js';

export interface ScriptedEndpointOptions {
  script: Script;
  /** Changes built-in models or adds others, by id. Any other id is a 404. */
  models?: Record<string, Partial<ModelTraits>>;
  /** False makes the Models API a 404, as on many compatible servers. */
  modelsApi?: boolean;
  /** False answers 400 to the context editing beta. */
  contextEditing?: boolean;
  /** False answers 400 to `eager_input_streaming`, as some gateways do. */
  eagerInput?: boolean;
  /** False answers 400 to the web search tool, as for an organisation that has turned it off. */
  webSearch?: boolean;
  /** What happens to thinking blocks that another model signed. The API drops them, which is the default. */
  foreignThinking?: 'drop' | 'reject';
  /** By default four ASCII characters make a token, and every other character is one. */
  countTokens?: (text: string) => number;
  /** False leaves `requests` empty, so that a long run takes no more memory than a short one. */
  keepRequests?: boolean;
  /** By default any free port. */
  port?: number;
}

export interface ScriptedEndpoint {
  /** The base URL to give a client. */
  readonly url: string;
  /** Requests to the Messages API, in order of arrival. */
  readonly requests: RecordedRequest[];
  /** The message of each 400 that an invalid request or a faulty script caused. A sound run leaves it empty. */
  readonly rejections: string[];
  /** The number of requests to the Messages API, and the sum of their usage. */
  readonly totals: Totals;
  /** Stops listening and breaks open connections. */
  close(): Promise<void>;
}

/** Starts a loopback server that checks requests as the Messages API does, and answers them from a script. */
export async function startScriptedEndpoint(options: ScriptedEndpointOptions): Promise<ScriptedEndpoint> {
  const { script, modelsApi = true, keepRequests = true, port = 0 } = options;
  if (!Array.isArray(script) && typeof script !== 'function') {
    throw new TypeError('`script` must be an array of replies, or a function that returns one.');
  }
  const rules: Rules = {
    models: modelTable(options.models),
    contextEditing: options.contextEditing ?? true,
    eagerInput: options.eagerInput,
    webSearch: options.webSearch,
    novelties: new Novelties(),
    foreignThinking: options.foreignThinking ?? 'drop',
    countTokens: options.countTokens ?? defaultCountTokens,
  };
  const messages = new MessagesApi(script, rules, keepRequests);

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const line = `${request.method} ${request.url?.split('?')[0]}`;
    response.setHeader('request-id', uniqueId('req'));
    if (line === 'POST /v1/messages') return messages.serve(request, response);

    const match = modelsApi ? /^GET \/v1\/models(?:\/(?<id>.+))?$/.exec(line) : null;
    if (!match) fail(404, `Not found: ${line}`);
    requireKey(request);
    const id = match.groups?.id;
    const { models, contextEditing } = rules;
    sendJson(
      response,
      id ? modelInfo(models, decodeURIComponent(id), contextEditing) : modelList(models, contextEditing),
    );
  }

  // Idle connections stay open: closing one just as a busy client reuses it would be a fault that nobody scripted.
  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    route(request, response).catch((error) => sendError(response, asHttpError(error)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests: messages.requests,
    rejections: messages.rejections,
    totals: messages.totals,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
