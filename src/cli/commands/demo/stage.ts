/** What both demos run on: the command itself, pointed at a scripted endpoint. */
import { fileURLToPath } from 'node:url';
import { bold } from '../../terminal/style.js';

/** The build puts all of the command's code in one folder. */
export const COMMAND = fileURLToPath(new URL('main.js', import.meta.url));
export const FIRST_MODEL = 'claude-opus-5-5';
export const QUICK_RETRIES = { attempts: 2, firstDelayMs: 500 };

/** This process's environment, without the user's key and the variables that `dropped` matches. */
export function scriptedEnvironment(endpointUrl: string, dropped: RegExp): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(ANTHROPIC|CLAUDE)_/.test(name) && !dropped.test(name),
  );
  return {
    ...Object.fromEntries(inherited),
    ANTHROPIC_API_KEY: 'the-demo-needs-no-key',
    ANTHROPIC_BASE_URL: endpointUrl,
    no_proxy: '127.0.0.1',
  };
}

export function narrate(text: string): void {
  process.stderr.write(`\n${bold(text)}\n\n`.replace(/^\n+/, '\n'));
}
