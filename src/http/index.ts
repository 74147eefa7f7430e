/**
 * The HTTP API, and the console's files. It keeps no state and reaches sessions only through the service.
 * Begin with `app.ts`, which shows the order in which a request passes `guards` and reaches `routes`.
 */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import type { Logger } from 'pino';
import { ConfigError } from '../config/loaded.js';
import { parseAddress, type ServeSettings, SHORTEST_TOKEN, TOKEN_TEXT } from '../config/serve.js';
import { messageOf } from '../policy/text.js';
import type { Service } from '../service/index.js';
import { errorCode } from '../system/atomic-file.js';
import { createApp } from './app.js';
import { unreadableRequest } from './errors.js';
import { MemoryBudget, OpenStreams } from './guards/limits.js';
import { Tokens } from './guards/tokens.js';

/** Longer than the minute for which load balancers keep an idle connection, so that they are the ones to close it. */
const IDLE_CONNECTION_MS = 75_000;
const DRAIN_MS = 5000;

export interface ServerOptions {
  service: Service;
  settings: ServeSettings;
  log: Logger;
  /** The value of `PERDURE_API_TOKEN`. It gets the name `api` and may do everything. */
  apiToken?: string;
  temporalUiUrl?: string;
  /** The console's built files, served at `/` with no token. */
  consoleFolder?: string;
  /** How often an event stream gets a comment, which keeps proxies from closing it. Default: 15 seconds. */
  keepAliveMs?: number;
}

export interface RunningServer {
  url: string;
  /** Set where no token was configured. */
  madeToken?: string;
  /** A link that holds `madeToken`. Print it for the operator, and never log it. */
  signInUrl?: string;
  /** Cuts the open streams, whose readers resume elsewhere, and gives other requests a moment to finish. */
  close(): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { settings, apiToken, log } = options;
  const address = parseAddress(settings.address);
  if (!address) throw new Error(`Cannot listen on ${settings.address}: expected HOST:PORT.`);
  if (apiToken && !TOKEN_TEXT.test(apiToken)) {
    throw new ConfigError('PERDURE_API_TOKEN: expected printable ASCII with no spaces.');
  }
  if (apiToken && apiToken.length < SHORTEST_TOKEN) {
    log.warn(`PERDURE_API_TOKEN is easy to guess. Give it at least ${SHORTEST_TOKEN} random characters.`);
  }
  const tokens = new Tokens(settings.tokens, apiToken);
  const streams = new OpenStreams(settings.limits.openStreams);
  const app = createApp({ ...options, tokens, streams, memory: new MemoryBudget(settings.limits.uploadBytes) });

  const listener = getRequestListener(app.fetch, {
    // A worker in this process goes on using Node's own `Request` and `Response`.
    overrideGlobalObjects: false,
    errorHandler: unreadableRequest,
  });
  const server = createServer({ keepAliveTimeout: IDLE_CONNECTION_MS }, listener);
  await once(server.listen(address), 'listening').catch((cause: unknown) => {
    const reason = errorCode(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause);
    throw new Error(`Cannot listen on ${settings.address}: ${reason}. Set --listen or serve.address.`, { cause });
  });

  const url = urlOf(server.address() as AddressInfo);
  return {
    url,
    madeToken: tokens.made,
    // A browser sends no fragment, so the link leaves the token in no proxy's log.
    signInUrl: tokens.made && `${url}/#token=${tokens.made}`,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      streams.cutAll();
      const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await closed;
      clearTimeout(deadline);
    },
  };
}

function urlOf({ address, family, port }: AddressInfo): string {
  if (address === '0.0.0.0' || address === '::') return `http://127.0.0.1:${port}`;
  return `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
}
