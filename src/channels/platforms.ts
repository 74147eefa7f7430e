/** The configured channels. An adapter, and so its SDK, is loaded only when its channel is opened. */
import { pathToFileURL } from 'node:url';
import type { Client } from '@temporalio/client';
import type { Logger } from 'pino';
import type { ChannelsSettings, CustomChannelSettings } from '../config/channels.js';
import { ConfigError } from '../config/loaded.js';
import type { Service } from '../service/index.js';
import type { ChannelAdapter, CreateAdapter } from './adapter.js';

type BuiltIn = Required<Omit<ChannelsSettings, 'custom'>>;

interface Platform<Settings> {
  load(): Promise<{ createAdapter: CreateAdapter<Settings> }>;
  /** The optional peer dependencies that the adapter imports. */
  packages?: string[];
}

const PLATFORMS: { [Name in keyof BuiltIn]: Platform<BuiltIn[Name]> } = {
  telegram: { load: () => import('./telegram/index.js') },
  discord: { load: () => import('./discord/index.js'), packages: ['@discordjs/rest', '@discordjs/ws'] },
  feishu: { load: () => import('./feishu/index.js'), packages: ['@larksuiteoapi/node-sdk'] },
  slack: { load: () => import('./slack/index.js'), packages: ['@slack/socket-mode'] },
};

export interface ConfiguredChannel {
  name: string;
  allowFrom: string[];
  workspace?: string;
  open(): Promise<ChannelAdapter>;
}

export function configuredChannels({ custom, ...builtIn }: ChannelsSettings): ConfiguredChannel[] {
  const names = Object.keys(builtIn) as (keyof BuiltIn)[];
  return [
    ...names.flatMap((name) => (builtIn[name] ? [channel(name, builtIn[name], platformOf(name))] : [])),
    ...Object.entries(custom).map(([name, settings]) => channel(name, settings, { load: () => loadCustom(settings) })),
  ];
}

function platformOf<Name extends keyof BuiltIn>(name: Name): Platform<BuiltIn[Name]> {
  return PLATFORMS[name];
}

function channel<Settings extends Pick<ConfiguredChannel, 'allowFrom' | 'workspace'>>(
  name: string,
  settings: Settings,
  { load, packages }: Platform<Settings>,
): ConfiguredChannel {
  const open = async (): Promise<ChannelAdapter> => {
    const { createAdapter } = await load().catch((error: unknown) => {
      if (!packages || Object(error).code !== 'ERR_MODULE_NOT_FOUND') throw error;
      throw new ConfigError(`The channel ${name} needs its SDK. Run: npm install ${packages.join(' ')}`);
    });
    return createAdapter(settings);
  };
  return { name, allowFrom: settings.allowFrom, workspace: settings.workspace, open };
}

async function loadCustom({ module }: CustomChannelSettings): ReturnType<Platform<CustomChannelSettings>['load']> {
  const { createAdapter } = await import(pathToFileURL(module).href);
  if (typeof createAdapter !== 'function') throw new ConfigError(`${module} must export a function createAdapter.`);
  return { createAdapter };
}

/** One running channel, as its activities see it. */
export interface Channel extends Omit<ConfiguredChannel, 'open'> {
  adapter: ChannelAdapter;
  sessions: Service;
  temporal: Client;
  /** Where the workflows of sessions and relays run. */
  taskQueue: string;
  heartbeatSeconds: number;
  log: Logger;
  redact(text: string): string;
}
