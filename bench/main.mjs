// npm run bench [-- NAME...]. Prints the table of docs/benchmarks.md.
import { cpus, totalmem } from 'node:os';
import { checkpoints } from './measures/checkpoints.mjs';
import { consolePages } from './measures/console.mjs';
import { eventStreams, firstPages } from './measures/event-streams.mjs';
import { interrupt } from './measures/interrupt.mjs';
import { longSession } from './measures/long-session.mjs';
import { memory } from './measures/memory.mjs';
import { small } from './measures/small.mjs';
import { start } from './measures/start.mjs';
import { step } from './measures/step.mjs';
import { capacity, streaming } from './measures/streaming.mjs';
import { throughput } from './measures/throughput.mjs';
import { waiting } from './measures/waiting.mjs';

const MEASURES = {
  step,
  long: longSession,
  throughput,
  streaming,
  capacity,
  start,
  interrupt,
  memory,
  waiting,
  small,
  checkpoints,
  streams: eventStreams,
  pages: firstPages,
  console: consolePages,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
if (!names.every((name) => name in MEASURES)) {
  console.error(`Expected any of: ${Object.keys(MEASURES).join(', ')}.`);
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
);
console.log('| Measure | Result | Target | Met | Seen |\n|---|---|---|---|---|');
for (const name of names) {
  // A target is the most that is allowed, or `{ least }`.
  for (const [measure, seen, value, target, unit] of await MEASURES[name]()) {
    const [met, wanted] = target.least
      ? [value >= target.least, `≥ ${target.least}`]
      : [value <= target, `≤ ${target}`];
    console.log(
      `| ${measure} | ${value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)}${unit} | ${wanted}${unit} | ${met ? 'yes' : '**no**'} | ${seen} |`,
    );
  }
}
