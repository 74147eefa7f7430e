// node streaming-worker.mjs BUNDLE QUEUE. The activities of the workflow `bare`.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import Anthropic from '@anthropic-ai/sdk';
import { heartbeat } from '@temporalio/activity';
import { NativeConnection, Worker } from '@temporalio/worker';

const [codePath, taskQueue] = process.argv.slice(2);
const { ANTHROPIC_BASE_URL: baseURL, ANTHROPIC_API_KEY: apiKey, TEMPORAL_ADDRESS: address } = process.env;
const anthropic = new Anthropic({ baseURL, apiKey });

const activities = {
  async ask(job) {
    const tools = [{ name: 'Bash', input_schema: { type: 'object' } }];
    const request = {
      model: 'claude-sonnet-5-5',
      max_tokens: 16_384,
      tools,
      messages: [{ role: 'user', content: job }],
    };
    const { content } = await anthropic.messages
      .stream(request)
      .on('text', () => heartbeat())
      .finalMessage();
    return content.at(-1).input.command;
  },
  run: async (command) => (await promisify(execFile)('bash', ['-c', command])).stdout,
};

const connection = await NativeConnection.connect({ address });
await (await Worker.create({ connection, taskQueue, activities, workflowBundle: { codePath } })).run();
