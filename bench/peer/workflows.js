import { temporalProvider } from '@temporalio/ai-sdk/workflow';
import { proxyActivities } from '@temporalio/workflow';
import { generateText, stepCountIs, tool } from 'ai';
import { z } from 'zod';

const { bash } = proxyActivities({ startToCloseTimeout: '2 minutes' });

export async function peer(prompt) {
  const { text } = await generateText({
    model: temporalProvider.languageModel('claude-sonnet-5-5'),
    prompt,
    maxOutputTokens: 16_384,
    tools: {
      Bash: tool({
        description: 'Runs a command.',
        inputSchema: z.object({ command: z.string() }),
        execute: (input) => bash(input),
      }),
    },
    stopWhen: stepCountIs(1000),
  });
  return text;
}
