/** `/healthz`, `/readyz` and `/metrics`. */
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Services } from '../../activities/attempt.js';
import { ConfigError } from '../../config/loaded.js';
import { credentialProblem } from '../../config/temporal.js';
import { messageOf } from '../../policy/text.js';
import type { Metrics } from './metrics.js';

/** `problem` says why the worker cannot take work, if it cannot. */
export async function serveRoutes(
  address: string,
  metrics: Metrics,
  problem: () => Promise<string | undefined>,
): Promise<Server> {
  const answer = async (path: string | undefined): Promise<[status: number, body: string, type?: string]> => {
    if (path === '/healthz') return [200, 'ok\n'];
    if (path === '/metrics') return [200, await metrics.text(), metrics.registry.contentType];
    if (path !== '/readyz') return [404, 'Try /healthz, /readyz or /metrics.\n'];
    const reason = await problem();
    return reason ? [503, `${reason}\n`] : [200, 'ok\n'];
  };
  const server = createServer(async (request, response) => {
    const [status, body, type = 'text/plain; charset=utf-8'] = await answer(request.url?.split('?')[0]);
    response.writeHead(status, { 'content-type': type }).end(body);
  });

  const [, host, port] = /^(?:\[?(.*?)\]?:)?(\d{1,5})$/.exec(address) ?? [];
  try {
    if (port === undefined) throw new Error('expected host:port');
    await once(server.listen(Number(port), host || '127.0.0.1'), 'listening');
  } catch (error) {
    throw new ConfigError(`worker.httpAddress: cannot listen on ${address} (${messageOf(error)}).`);
  }
  return server;
}

/** A Temporal worker, from any copy of the SDK. */
export interface Polling {
  getState(): string;
}

/** Why the worker cannot take work, if it cannot. */
export async function unreadiness(pollers: Polling[], { temporal, store }: Services): Promise<string | undefined> {
  if (pollers.length === 0 || pollers.some((poller) => poller.getState() !== 'RUNNING'))
    return 'The worker is not polling.';
  const { connection, workflowService } = temporal;
  const unless = (check: Promise<unknown>, reason: string): Promise<string | undefined> =>
    check.then(
      () => undefined,
      (error: unknown) => credentialProblem(error) ?? reason,
    );
  return (
    (await unless(
      connection.withDeadline(Date.now() + 2000, () => workflowService.getSystemInfo({})),
      'Temporal does not answer.',
    )) ?? (await unless(store.getSession('readiness'), 'The store does not answer.'))
  );
}
