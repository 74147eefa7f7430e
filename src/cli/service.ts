/** Temporal, as commands use it. */
import { type WorkflowExecutionDescription, WorkflowNotFoundError } from '@temporalio/client';
import { PerdureClient } from '../client/client.js';
import { DEFAULT_TASK_QUEUE } from '../contract/handlers.js';
import { connectClient, locateTemporal, type TemporalTarget } from '../worker/locate.js';
import type { ConfigFlags } from './flags.js';
import { type Local, openLocal } from './local.js';
import { say } from './terminal/print.js';

export interface Service extends Local {
  target: TemporalTarget;
  client: PerdureClient;
}

/** Starts the embedded server, if that is the one to use and it is down. */
export async function withTemporal(local: Local): Promise<Service> {
  const target = await locateTemporal(process.env, say);
  const { home, config } = local.loaded;
  const options = {
    home,
    config,
    env: process.env,
    store: local.store,
    taskQueue: DEFAULT_TASK_QUEUE,
    ownsConnection: true,
  };
  return { ...local, target, client: new PerdureClient(await connectClient(target), options) };
}

export async function openService(flags: ConfigFlags): Promise<Service> {
  return withTemporal(await openLocal(flags));
}

/** The session's latest workflow, if Temporal still has it. */
export async function workflowOf({ client }: Service, id: string): Promise<WorkflowExecutionDescription | undefined> {
  try {
    return await client.temporal.workflow.getHandle(id).describe();
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  }
}

export async function runningWorkflowOf(
  service: Service,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  const workflow = await workflowOf(service, id);
  return workflow?.status.name === 'RUNNING' ? workflow : undefined;
}

export function sessionLine({ target: { uiUrl, namespace } }: Service, id: string): string {
  return `Session ${id}${uiUrl ? ` · ${uiUrl}/namespaces/${namespace}/workflows/${encodeURIComponent(id)}` : ''}`;
}
