/** The `channels` section of the config: the chat platforms that `perdure serve` connects to, and who may use each. */
import { z } from 'zod';

const credential = (what: string): z.ZodString =>
  z
    .string()
    .regex(/^[!-~]+$/, 'expected printable ASCII with no spaces')
    .describe(`${what} Give it as a variable reference.`);

/** The pattern catches a display name, which anyone can take, where an id belongs. */
function access(userId: RegExp, example: string) {
  return {
    allowFrom: z
      .array(z.string().regex(userId, `expected a user id, such as "${example}", and not a name`))
      .default([])
      .describe('The ids of the users who may write and press buttons.'),
    workspace: z.string().min(1).optional().describe('One folder for all its chats. Unset: each gets its own.'),
  };
}

const apiUrl = (standard: string): z.ZodDefault<z.ZodURL> =>
  z
    .url({ protocol: /^https?$/ })
    .default(standard)
    .describe("Where the platform's API is.");

const telegram = z.strictObject({
  token: credential("The bot's token."),
  ...access(/^\d+$/, '42'),
  apiUrl: apiUrl('https://api.telegram.org'),
});

const discord = z.strictObject({
  token: credential("The bot's token."),
  ...access(/^\d+$/, '80351110224678912'),
  apiUrl: apiUrl('https://discord.com/api'),
});

const feishu = z.strictObject({
  appId: z.string().min(1).describe("The app's id."),
  appSecret: credential("The app's secret."),
  ...access(/^ou_[\w-]+$/, 'ou_7d8a6e6d'),
  apiUrl: apiUrl('https://open.feishu.cn'),
});

const slack = z.strictObject({
  token: credential("The bot's token, `xoxb-…`."),
  appToken: credential('The token for Socket Mode, `xapp-…`.'),
  ...access(/^[UW][A-Z\d]+$/, 'U012AB3CD'),
  apiUrl: apiUrl('https://slack.com/api'),
});

const custom = z.strictObject({
  module: z.string().min(1).describe('A module that exports `createAdapter`.'),
  token: credential('A secret for the adapter.').optional(),
  options: z.record(z.string(), z.unknown()).default({}).describe('Whatever else the adapter needs. Not secret.'),
  ...access(/\S/, '42'),
});

const builtIn = {
  telegram: telegram.optional().describe('A Telegram bot.'),
  discord: discord.optional().describe('A Discord bot.'),
  feishu: feishu.optional().describe('A Feishu or Lark app.'),
  slack: slack.optional().describe('A Slack app.'),
};

const customName = z
  .string()
  .regex(/^[a-z][a-z\d-]{0,29}$/, 'expected a short name in lower case, such as matrix')
  .refine((name) => !(name in builtIn), 'expected a name that no built-in channel has');

export const channelsSettings = z.strictObject({
  ...builtIn,
  custom: z.record(customName, custom).default({}).describe('Channels with adapters of your own, by name.'),
});

export type ChannelsSettings = z.output<typeof channelsSettings>;
export type TelegramSettings = z.output<typeof telegram>;
export type DiscordSettings = z.output<typeof discord>;
export type FeishuSettings = z.output<typeof feishu>;
export type SlackSettings = z.output<typeof slack>;
export type CustomChannelSettings = z.output<typeof custom>;
