/** A real session, with real tools and a real crash. Only the model is scripted. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { newSessionId } from '../../client/outgoing.js';
import { type Reply, type ScriptedRequest, startScriptedEndpoint } from '../../testing/index.js';
import { EXIT } from '../exit.js';
import { bold, plural } from '../terminal/style.js';

/** The build puts all of the command's code in one folder. */
const COMMAND = fileURLToPath(new URL('main.js', import.meta.url));
const TASK = 'Add up the sales for each region and write a report.';
const FIRST_MODEL = 'claude-opus-5-5';
const SALES = 'region,amount\nnorth,120\nsouth,80\nnorth,45\neast,200\nsouth,15\n';
const TALLY = `echo run >> runs.log
echo "Adding up, slowly..." >&2
sleep 3
awk -F, 'NR > 1 { sum[$1] += $2 } END { for (region in sum) print region, sum[region] }' sales.csv | sort
`;

export async function demo(): Promise<number> {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-demo-'));
  const endpoint = await startScriptedEndpoint({ script });
  const session = `demo-${newSessionId().slice(-6)}`;
  const config = join(folder, 'demo.json');
  const runs = async (): Promise<number> =>
    (await readFile(join(folder, 'runs.log'), 'utf8').catch(() => '')).split('\n').length - 1;
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(ANTHROPIC_|CLAUDE_|PERDURE_(MAX_OUTPUT|MODEL))/.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited),
    ANTHROPIC_API_KEY: 'the-demo-needs-no-key',
    ANTHROPIC_BASE_URL: endpoint.url,
    no_proxy: '127.0.0.1',
  };
  const perdure = (...args: string[]): ChildProcess =>
    spawn(process.execPath, [COMMAND, ...args], {
      env,
      stdio: ['ignore', 'inherit', 'inherit'],
    });
  // Ctrl-C reaches the child too, which ends the session. The folder is then removed as usual.
  process.on('SIGINT', () => {});

  try {
    await writeFile(join(folder, 'sales.csv'), SALES);
    await writeFile(config, JSON.stringify({ version: 1, retry: { attempts: 2, firstDelayMs: 500 } }));
    narrate(
      `The model in this demo is scripted: no API is called. Temporal, the tools and the crash are real.\nTask: ${TASK}`,
    );
    const flags = ['--session', session, '--workspace', folder, '--config', config, '--model', FIRST_MODEL];
    const first = perdure('run', ...flags, '--bare', '--allow', 'Bash(sh tally.sh)', TASK);
    const ended = once(first, 'exit');
    while (first.exitCode === null && first.signalCode === null && (await runs()) === 0) await sleep(50);
    await sleep(700);
    if (!first.kill('SIGKILL')) return first.exitCode ?? EXIT.failed;
    await ended;

    narrate(`\nKilled the worker (SIGKILL) in the middle of that command. Now: perdure resume ${session}`);
    const [code] = await once(perdure('resume', session), 'exit');
    if (code !== EXIT.ok) return code ?? EXIT.failed;
    narrate(
      `The command ran ${plural(await runs(), 'time')}. See the session at the link above, or with: perdure show ${session}`,
    );
    return EXIT.ok;
  } finally {
    await endpoint.close();
    await rm(folder, { recursive: true, force: true });
  }
}

/** Each reply is made from the real results of the tools. */
function script({ step, results, model, maxTokens }: ScriptedRequest): Reply {
  const result = results[0]?.text ?? '';
  if (step === 0)
    return {
      text: 'First, a script that adds up.',
      calls: [{ name: 'Write', input: { file_path: 'tally.sh', content: TALLY } }],
    };
  if (step === 1) return { calls: [{ name: 'Bash', input: { command: 'sh tally.sh' } }] };
  if (step === 2) {
    const content = [...result.matchAll(/^(\w+) (\d+)$/gm)].map(([, region, sum]) => `- ${region}: ${sum}\n`).join('');
    const calls = [{ name: 'Write', input: { file_path: 'report.md', content } }];
    return { text: 'Now the report.', calls, cutAfter: maxTokens <= 16_384 ? 12 : undefined };
  }
  if (step === 3) return { calls: [{ name: 'Read', input: { file_path: 'report.md' } }] };
  if (model === FIRST_MODEL) return { error: { status: 529, message: 'Overloaded.' } };
  return `I wrote report.md. Sales by region:\n${result.replace(/^\d+\t/gm, '')}`;
}

function narrate(text: string): void {
  process.stderr.write(`\n${bold(text)}\n\n`.replace(/^\n+/, '\n'));
}
