import { request } from 'node:http';
import pino from 'pino';
import { afterAll, beforeAll, expect, inject, onTestFinished, vi } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { serveSettings } from '../../src/config/serve.js';
import { startServer } from '../../src/http/index.js';
import { connect, createWorker } from '../../src/index.js';
import { Service } from '../../src/service/index.js';
import { openStore } from '../../src/store/open-store.js';
import { startScriptedEndpoint } from '../../src/testing/index.js';
import { scratch } from './scratch.js';
import { PATIENTLY, uniqueId } from './scripts.js';

export const TOKENS = {
  reader: { token: 'reader-0123456789abcdef', role: 'read' },
  app: { token: 'app-0123456789abcdef', role: 'send' },
  maria: { token: 'maria-0123456789abcdef', role: 'approve' },
};

/** One worker and endpoint for a whole test file, as `agent()` gives to one test. Without a script there is no worker. */
export function sharedBackEnd(script?, { settings = {}, models = {} } = {}) {
  const shared: any = {};
  const endings = [];
  beforeAll(async () => {
    const [workspace, home] = [scratch(), scratch()];
    const endpoint = await startScriptedEndpoint({ script: script ?? [], models });
    const { PATH, HOME, ANTHROPIC_API_KEY } = process.env;
    const { address } = inject('temporal');
    const env = {
      PATH,
      HOME,
      ANTHROPIC_API_KEY,
      ANTHROPIC_BASE_URL: endpoint.url,
      PERDURE_HOME: home,
      TEMPORAL_ADDRESS: address,
    };
    const common = { env, taskQueue: uniqueId('queue'), configFile: false as const };
    const client = await connect(common);
    const store = await openStore({ home, namespace: 'default' });
    const loaded = await loadConfig({ env, cwd: workspace, file: false });
    const service = await Service.open({
      ...common,
      loaded,
      namespace: 'default',
      connect: async () => client.temporal,
    });
    Object.assign(shared, { client, service, store, loaded, endpoint, workspace, ...common });
    endings.push(() => Promise.all([client.close(), store.close(), service.close(), endpoint.close()]));
    if (!script) return;

    const permissions = { defaultMode: 'bypassPermissions' };
    const config = { logLevel: 'silent', permissions, worker: { roots: [workspace], drainSeconds: 0 }, ...settings };
    const worker = await createWorker({ ...common, config });
    const running = worker.run();
    endings.unshift(() => {
      worker.shutdown();
      return running;
    });
    await vi.waitFor(() => service.checkReady(), PATIENTLY);
  });
  afterAll(async () => {
    for (const end of endings) await end();
    expect(shared.endpoint.rejections).toEqual([]);
  });
  return shared;
}

/** A server of this test's own, with ways to call it. */
export async function serve(backEnd, settings = {}, options = {}) {
  const logged: string[] = [];
  const server = await startServer({
    service: backEnd.service,
    settings: serveSettings.parse({ address: '127.0.0.1:0', tokens: TOKENS, ...settings }),
    log: pino({ level: 'debug' }, { write: (line) => logged.push(line) }),
    ...options,
  });
  onTestFinished(() => server.close());
  return { ...server, logged, ...callerOf(server.url) };
}

/** Calls carry maria's token unless they say otherwise. */
export function callerOf(url: string) {
  /** Through `node:http`, since `fetch` lets no caller choose `Host` or stop reading. */
  const open = (method, path, { body, token = TOKENS.maria.token, headers }: any = {}): Promise<any> =>
    new Promise((resolve, reject) => {
      const all = {
        ...(token && { Authorization: `Bearer ${token}` }),
        'Content-Type': 'application/json',
        ...headers,
      };
      request(url, { method, path, headers: all, agent: false }, resolve)
        .on('error', reject)
        .end(typeof body === 'object' ? JSON.stringify(body) : body);
    });
  async function call(method, path, more?) {
    const response = await open(method, path, more);
    const text = Buffer.concat(await response.toArray()).toString();
    const isJson = response.headers['content-type']?.startsWith('application/json');
    return { status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }
  const get = (path, more?) => call('GET', path, more);
  const post = (path, body?, more?) => call('POST', path, { body, ...more });
  return {
    open,
    call,
    get,
    post,
    /** Sends a message and waits for its result. */
    async turn(session, text, fields = {}) {
      const sent = await post(`${session}/messages`, { text, ...fields });
      expect(sent).toMatchObject({ status: 200 });
      return get(`${session}/messages/${sent.body.messageId}/result`);
    },
    /** Reads events up to the first that `isLast` accepts, or to the stream's end. */
    async events(path, isLast = (_event) => false, more?) {
      const events = [];
      for await (const event of eventsIn(await open('GET', path, more))) {
        events.push(event);
        if (isLast(event)) break;
      }
      return events;
    },
  };
}

export async function* eventsIn(response) {
  let rest = '';
  for await (const text of response.setEncoding('utf8')) {
    const frames = (rest + text).split('\n\n');
    rest = frames.pop();
    for (const frame of frames) {
      const [, id, data] = /^id: (.*)\ndata: (.*)$/s.exec(frame) ?? [];
      if (!data) continue;
      const event = JSON.parse(data);
      expect(id).toBe(event.cursor);
      yield event;
    }
  }
}

export function newSession(id = uniqueId()) {
  return { id, path: `/v1/sessions/${encodeURIComponent(id)}` };
}

export function refusal(status: number, code: string, field?: string) {
  return { status, body: { error: { code, message: expect.any(String), ...(field && { field }) } } };
}
