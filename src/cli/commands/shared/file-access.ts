import type { Client } from '@temporalio/client';
import type { FileAccess } from '../../../client/files.js';
import { temporalNamespace } from '../../../config/temporal.js';
import type { Local } from '../../local.js';

/** Temporal is reached, and the embedded server started, only if a request turns out to need it. */
export function fileAccess(local: Local): FileAccess {
  const { home, config } = local.loaded;
  const { env } = process;
  const connect = async (): Promise<Client> =>
    (await (await import('../../service.js')).withTemporal(local)).client.temporal;
  let connecting: Promise<Client> | undefined;
  const temporal = (): Promise<Client> => {
    connecting ??= connect();
    return connecting;
  };
  return { home, config, env, store: local.store, namespace: temporalNamespace(env), temporal };
}
