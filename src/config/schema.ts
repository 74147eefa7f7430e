/** The one schema of `perdure.json`. The JSON Schema and the reference page are generated from it. */

import { z } from 'zod';
import { HOOK_EVENTS } from '../contract/hooks.js';
import { modelFacts, modelId } from '../contract/models.js';
import { PERMISSION_MODES, permissionRule } from '../contract/permissions.js';
import {
  contextSettings,
  DEFAULT_HEARTBEAT_SECONDS,
  loopSettings,
  retrySettings,
  tuning,
} from '../contract/settings.js';
import { channelsSettings } from './channels.js';
import { serveSettings } from './serve.js';
import { temporalTool } from './temporal-tools.js';

export const CONFIG_VERSION = 1;

const count = z.int().positive();
const seconds = z.number().positive();
const texts = z.record(z.string(), z.string());
const paths = z.array(z.string().min(1)).default([]);
const rules = z.array(permissionRule).default([]);
const variableName = z.string().regex(/^[A-Za-z_]\w*$/, 'expected the name of a variable, such as GH_TOKEN');
const httpUrl = z.url({ protocol: /^https?$/ });

const anyHandler = {
  name: z.string().min(1).optional(),
  timeout: seconds.optional(),
  statusMessage: z.string().optional(),
  if: permissionRule.optional(),
  onFailure: z.enum(['continue', 'block']).optional(),
};

export const hookHandler = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('command'),
    command: z.string().min(1),
    args: z.array(z.string()).optional(),
    shell: z.enum(['bash', 'sh']).optional(),
    async: z.boolean().optional(),
    ...anyHandler,
  }),
  z.strictObject({
    type: z.literal('http'),
    url: httpUrl,
    headers: texts.optional(),
    allowedEnvVars: z.array(z.string()).optional(),
    ...anyHandler,
  }),
]);

const callLimits = { timeoutSeconds: seconds.optional(), maxTimeoutSeconds: seconds.optional() };

const mcpServer = z.union([
  z.strictObject({
    type: z.literal('stdio').optional(),
    command: z.string().min(1),
    args: z.array(z.string()).optional(),
    env: texts.optional(),
    ...callLimits,
  }),
  z.strictObject({
    type: z.literal('http'),
    url: httpUrl,
    headers: texts.optional(),
    headersHelper: z.string().min(1).optional(),
    ...callLimits,
  }),
]);

const modelSettings = modelFacts.partial().extend({
  enabled: z.boolean().optional().describe('`false` takes the model out of every chain.'),
});

function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodPrefault<z.ZodObject<Shape, z.core.$strict>> {
  const object = z.strictObject(shape);
  return object.prefault({} as z.core.util.NoUndefined<z.input<typeof object>>);
}

export const configSchema = z.strictObject({
  $schema: z.string().optional().describe('The JSON Schema, for editors.'),
  version: z.literal(CONFIG_VERSION).default(CONFIG_VERSION).describe('The format of this file.'),
  model: tuning.model.default('claude-sonnet-5-5'),
  fallbackModels: tuning.fallbackModels.optional(),
  effort: tuning.effort.optional(),
  maxOutputTokens: tuning.maxOutputTokens.optional(),
  outputLadder: tuning.outputLadder.default([16_384, 64_000, 'max']),
  maxSteps: tuning.maxSteps.default(1000),
  budget: tuning.budget.default({}),
  instructions: tuning.instructions.optional(),
  models: z.record(modelId, modelSettings).default({}).describe('Corrects the catalogue, or adds to it.'),
  endpoint: section({
    baseUrl: httpUrl.optional().describe('Where the Messages API is.'),
    apiKey: z.string().optional().describe('Give it as a variable reference.'),
    authToken: z.string().optional().describe('A bearer token, sent where there is no `apiKey`.'),
    headers: texts.default({}).describe('Sent with every request.'),
  }),
  retry: retrySettings.prefault({}),
  context: contextSettings.prefault({}),
  loops: loopSettings.prefault({}),
  maxWaitSeconds: seconds.max(315_360_000).default(2_592_000).describe('The longest that one `Wait` may last.'),
  questionTimeoutSeconds: seconds
    .max(315_360_000)
    .optional()
    .describe('The model goes on when a question has waited this long.'),
  permissions: section({
    defaultMode: z.enum(PERMISSION_MODES).default('acceptEdits').describe('What happens where no rule applies.'),
    allow: rules.describe('Calls that run without asking.'),
    ask: rules.describe('Calls that wait for approval.'),
    deny: rules.describe('Calls that never run.'),
    additionalDirectories: paths.describe('Folders beside the workspace that file tools may use.'),
    approvalTimeoutSeconds: seconds.optional().describe('An approval that waits this long is denied.'),
  }),
  bash: section({
    maxOutputLength: count.optional().describe("Bash's inline limit, in bytes. Unset: `context.offloadBytes`."),
    maxStoredBytes: z.int().min(65_536).default(16_777_216).describe('The most output of one command kept on disk.'),
    passEnv: z.array(variableName).default([]).describe('Secret variables that commands get. Results mask them.'),
    sandbox: z.boolean().default(false).describe('Runs commands under bubblewrap.'),
  }),
  web: section({
    search: z.enum(['auto', 'anthropic', 'brave', 'off']).default('auto').describe('Who answers `WebSearch`.'),
    braveApiKey: z.string().optional().describe('The key of Brave Search.'),
    braveUrl: httpUrl.default('https://api.search.brave.com/res/v1/web/search').describe('Its endpoint.'),
    allowedPrivateHosts: z.array(z.string()).default([]).describe('Private hosts or ranges that `WebFetch` may reach.'),
    timeoutSeconds: seconds.default(30).describe('The time limit of one fetch.'),
    maxBytes: count.default(10_485_760).describe('The size limit of one fetch.'),
  }),
  transcription: z
    .strictObject({
      baseUrl: httpUrl.describe("An endpoint like OpenAI's, up to its `/v1`."),
      apiKey: z.string().optional().describe('Give it as a variable reference.'),
      model: z.string().min(1).describe('Its name for the model, such as `whisper-1`.'),
      timeoutSeconds: seconds.max(3600).default(120).describe('The time limit of one request.'),
    })
    .optional()
    .describe('Turns attached audio into text: `baseUrl`, `model`, and perhaps `apiKey` and `timeoutSeconds`.'),
  checkpoints: section({
    enabled: z.boolean().default(true).describe("Records a workspace's changes, for `diff`, `undo` and a lost host."),
    maxFileBytes: count.default(10_485_760).describe('A larger file is left out.'),
    maxFiles: count.default(200_000).describe('With more files than this to record at once, checkpoints go off.'),
    maxBytes: count.default(1_073_741_824).describe('So they do with more bytes than this.'),
  }),
  toolModules: paths.describe('Modules whose exports are made with `defineTool`.'),
  serve: serveSettings.prefault({}),
  channels: channelsSettings.prefault({}),
  temporalTools: z.record(z.string(), temporalTool).default({}).describe('Activities and workflows to offer as tools.'),
  mcpServers: z.record(z.string(), mcpServer).default({}).describe('MCP servers, as in `.mcp.json`.'),
  hooks: z
    .partialRecord(
      z.enum(HOOK_EVENTS),
      z.array(z.strictObject({ matcher: z.string().optional(), hooks: z.array(hookHandler) })),
    )
    .default({})
    .describe("Handlers by event, as in Claude Code's settings."),
  disableAllHooks: z.boolean().default(false).describe('Switches every hook off.'),
  disabledHooks: z.array(z.string()).default([]).describe('Names of hooks to switch off.'),
  maxStopBlocks: count.default(8).describe('How often `Stop` hooks may reject the answer in one turn.'),
  maxParallelSubagents: count.max(50).default(4).describe('Subagents of one session that run at once.'),
  postTurn: section({
    suggest: z.boolean().default(false).describe('Suggests a next prompt.'),
    memory: z.boolean().default(false).describe('Saves memories that later sessions in the workspace load.'),
    consolidateAt: z.int().min(2).optional().describe('Merges the memory files once there are this many.'),
    model: modelId.optional().describe("The model for this work. Unset: the session's."),
  }),
  storeUrl: z.string().optional().describe('A `postgres://` URL. Unset: files under `PERDURE_HOME`.'),
  logLevel: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info').describe('The least level logged.'),
  worker: section({
    roots: paths.describe('Folders in which workspaces may lie. Unset: the current folder.'),
    sharedWorkspaces: z.boolean().default(false).describe('Every worker on the queue sees the same roots.'),
    hostName: z.string().min(1).optional().describe("Names this host's queue. Unset: the machine's name."),
    maxConcurrentActivities: count.default(200).describe('Activities that one worker runs at once.'),
    maxConcurrentModelCalls: count.optional().describe('Model requests that one worker has open at once.'),
    modelCallsPerSecond: z.number().positive().optional().describe('Model requests that one worker starts a second.'),
    heartbeatSeconds: z
      .number()
      .min(2)
      .default(DEFAULT_HEARTBEAT_SECONDS)
      .describe('A worker that is silent this long counts as dead.'),
    hostLostSeconds: seconds
      .max(315_360_000)
      .default(600)
      .describe('After this long, another host takes a session whose workspace Perdure made.'),
    drainSeconds: z.number().nonnegative().default(20).describe('How long SIGTERM lets running work finish.'),
    rolloverEvents: z.int().min(30).default(2000).describe('History events at which a workflow continues as new.'),
    httpAddress: z.string().optional().describe('`host:port` for `/healthz`, `/readyz` and `/metrics`.'),
  }),
});

/** A config as it is written. */
export type ConfigInput = z.input<typeof configSchema>;
/** A config with its defaults filled in. */
export type Config = z.output<typeof configSchema>;
export type HookHandler = z.output<typeof hookHandler>;
export type McpServerConfig = z.output<typeof mcpServer>;
