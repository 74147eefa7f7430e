/** One running channel, as its activities see it. */
import type { Client } from '@temporalio/client';
import type { Logger } from 'pino';
import type { FrontDoorClient } from '../client/front-door.js';
import type { ChannelAdapter } from './adapter.js';
import type { ConfiguredChannel } from './platforms.js';

export interface Channel extends Omit<ConfiguredChannel, 'open'> {
  adapter: ChannelAdapter;
  sessions: FrontDoorClient;
  temporal: Client;
  /** Where the workflows of sessions and relays run. */
  taskQueue: string;
  heartbeatSeconds: number;
  log: Logger;
  redact(text: string): string;
}
