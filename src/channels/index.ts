/**
 * Chat platforms as a front door. Begin with `adapter.ts`, which is all that a platform provides, and then
 * `workflows/chats.ts`, which holds a chat's messages in order. Its activities are here: `inbound` takes a message to its
 * session, and `outbound` takes what the session says to the chat.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { NativeConnection, Worker } from '@temporalio/worker';
import type { Logger } from 'pino';
import type { LoadedConfig } from '../config/loaded.js';
import { channelQueue } from '../policy/chat-names.js';
import { messageOf } from '../policy/text.js';
import { type Environment, redactor } from '../secrets/index.js';
import type { Service } from '../service/index.js';
import { connectClient, loadDataConverter, type TemporalTarget } from '../worker/locate.js';
import { logTemporalTo } from '../worker/logger.js';
import { channelActivities } from './activities.js';
import { lostRestCheck, startConnection } from './inbound/listen.js';
import { type Channel, configuredChannels } from './platforms.js';

/** Each chat whose session is running holds one. They only wait, so there can be many. */
const ACTIVITY_SLOTS = 10_000;
/** How often a process makes sure that the channel's connection workflow runs, and that no waiting chat is forgotten. */
const CONNECTION_CHECK_MS = 60_000;
/** A post that is under way gets this long to be recorded, so that it is not made twice. */
const DRAIN_MS = 10_000;

interface ChannelsPlan {
  loaded: LoadedConfig;
  env: Environment;
  target: TemporalTarget;
  taskQueue: string;
  sessions: Service;
  log: Logger;
}

/** Runs the configured channels until `stopping` aborts. One that fails is logged, and the others go on. */
export async function runChannels(plan: ChannelsPlan, stopping: AbortSignal): Promise<void> {
  const { loaded, env, target, taskQueue, sessions } = plan;
  logTemporalTo(plan.log);
  const [temporal, connection, dataConverter] = await Promise.all([
    connectClient(target),
    NativeConnection.connect(target),
    loadDataConverter(env),
  ]);
  const { heartbeatSeconds } = loaded.config.worker;
  const shared = { sessions, temporal, taskQueue, heartbeatSeconds, redact: redactor(loaded.secrets) };

  const running = configuredChannels(loaded.config.channels).map(async ({ open, ...settings }) => {
    const log = plan.log.child({ channel: settings.name });
    if (settings.allowFrom.length === 0) log.warn('Nobody can use this channel: its allowFrom is empty');
    try {
      const channel = { ...shared, ...settings, log, adapter: await open() };
      const worker = await Worker.create({
        connection,
        namespace: target.namespace,
        dataConverter,
        taskQueue: channelQueue(taskQueue, channel.name),
        activities: channelActivities(channel),
        maxConcurrentActivityTaskExecutions: ACTIVITY_SLOTS,
        // The activities set their own pace.
        maxHeartbeatThrottleInterval: 100,
        defaultHeartbeatThrottleInterval: 100,
        shutdownForceTime: DRAIN_MS,
      });
      await worker.runUntil(keepConnected(channel, stopping));
    } catch (error) {
      log.error({ reason: messageOf(error) }, 'The channel has stopped');
    }
  });
  await Promise.all(running);
  // This fails only if a worker was forced to stop, which has been logged.
  await Promise.allSettled([connection.close(), temporal.connection.close()]);
}

async function keepConnected(channel: Channel, stopping: AbortSignal): Promise<void> {
  const checkRests = lostRestCheck(channel);
  while (!stopping.aborted) {
    Promise.all([startConnection(channel), checkRests()]).catch((error: unknown) =>
      channel.log.warn({ reason: messageOf(error) }, 'The channel cannot reach Temporal'),
    );
    await sleep(CONNECTION_CHECK_MS, undefined, { signal: stopping }).catch(() => {});
  }
}
