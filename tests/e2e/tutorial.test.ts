// Types each `sh` block of the tutorial into one shell. A `text` block after it holds lines that it must print.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../src/worker/temporal-server/server-process.js';
import { cli, inRepository } from '../support/cli.js';
import { PATIENTLY } from '../support/scripts.js';

const BLOCK = /^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?/gms;

/** An ellipsis stands for any text. */
function patternFor(line: string): RegExp {
  const parts = line.split('…').map((part) => part.trim().replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
  return new RegExp(`^${parts.join('.*')}$`, 'm');
}

test('the tutorial works as it is written, with no key', async () => {
  const { launch, workspace } = await cli();
  const page = readFileSync(inRepository('docs/tutorial.md'), 'utf8').replaceAll('8720', `${await freePort()}`);
  // With no config in the home, the defaults hold, as they do for a reader.
  const shell = launch('bash', [], { input: null, cwd: inRepository(''), env: { TMPDIR: workspace } });
  onTestFinished(async () => {
    shell.child.stdin.end('kill -9 $(jobs -p)\n');
    await shell.done;
  });

  async function type(commands: string): Promise<string> {
    shell.output.stdout = '';
    shell.child.stdin.write(`{\n${commands}\n} </dev/null 2>&1; echo "[exit $?]"\n`);
    await vi.waitFor(() => expect(shell.output.stdout).toMatch(/\[exit \d+\]\n/), PATIENTLY);
    expect(shell.output.stdout, commands).toContain('[exit 0]');
    return shell.output.stdout;
  }

  await type('shopt -s expand_aliases; rm "$PERDURE_HOME/perdure.json"');
  const blocks = [...page.matchAll(BLOCK)];
  expect(blocks.filter(([, , printed]) => printed)).toHaveLength(page.split('```text').length - 1);
  for (const [, commands, printed = ''] of blocks) {
    const check = async () => {
      const output = await type(commands);
      for (const line of printed.split('\n').filter(Boolean)) expect(output, commands).toMatch(patternFor(line));
    };
    await (commands.includes('# repeat until') ? vi.waitFor(check, { ...PATIENTLY, interval: 500 }) : check());
  }
  expect(await type('perdure list')).toContain('There are no sessions yet');
});
