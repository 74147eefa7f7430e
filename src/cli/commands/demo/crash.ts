/** A real session, with real tools and a real crash. Only the model is scripted. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { newSessionId } from '../../../service/outgoing.js';
import { type Reply, type ScriptedRequest, startScriptedEndpoint } from '../../../testing/index.js';
import { EXIT } from '../../exit.js';
import { plural } from '../../terminal/style.js';
import { COMMAND, FIRST_MODEL, narrate, QUICK_RETRIES, scriptedEnvironment } from './stage.js';

const TASK = 'Add up the sales for each region and write a report.';
const SALES = 'region,amount\nnorth,120\nsouth,80\nnorth,45\neast,200\nsouth,15\n';
const TALLY = `echo run >> runs.log
echo "Adding up, slowly..." >&2
sleep 3
awk -F, 'NR > 1 { sum[$1] += $2 } END { for (region in sum) print region, sum[region] }' sales.csv | sort
`;

export async function crashDemo(folder: string): Promise<number> {
  const endpoint = await startScriptedEndpoint({ script });
  const session = `demo-${newSessionId().slice(-6)}`;
  const config = join(folder, 'demo.json');
  const runs = async (): Promise<number> =>
    (await readFile(join(folder, 'runs.log'), 'utf8').catch(() => '')).split('\n').length - 1;
  const env = scriptedEnvironment(endpoint.url, /^PERDURE_(MAX_OUTPUT|MODEL)/);
  const perdure = (...args: string[]): ChildProcess =>
    spawn(process.execPath, [COMMAND, ...args], {
      env,
      stdio: ['ignore', 'inherit', 'inherit'],
    });

  try {
    await writeFile(join(folder, 'sales.csv'), SALES);
    await writeFile(config, JSON.stringify({ version: 1, retry: QUICK_RETRIES }));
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
