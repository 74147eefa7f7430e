// Stands in for the model in docs/tutorial.md. It knows the tutorial's three tasks, and answers from the tools' real results.
import { startScriptedEndpoint } from 'perdure/testing';

const call = (name, input) => ({ calls: [{ name, input }] });

function report(sales) {
  const sums = new Map();
  for (const [, region, amount] of sales.matchAll(/(\w+),(\d+)/g))
    sums.set(region, (sums.get(region) ?? 0) + Number(amount));
  return [...sums].map(([region, sum]) => `- ${region}: ${sum}\n`).join('');
}

/** By a word of the prompt: the reply at each step, given the last call's result. */
const TASKS = {
  'sales.csv': [
    () => call('Read', { file_path: 'sales.csv' }),
    (sales) => call('Write', { file_path: 'report.md', content: report(sales) }),
    () => 'I wrote the totals to report.md.',
  ],
  'export.sh': [() => call('Bash', { command: 'sh export.sh' }), (output) => `The script said: ${output}`],
  ticket: [() => call('FileTicket', { title: 'Sales in the south are low' }), (result) => result],
};

const { url } = await startScriptedEndpoint({
  port: Number(process.argv[2] ?? 0),
  script({ text, step, results }) {
    const [, steps] = Object.entries(TASKS).find(([word]) => text.includes(word)) ?? [];
    return steps?.[step]?.(results[0]?.text) ?? 'I am a script, and know only the tasks of the tutorial.';
  },
});
console.log(`The scripted model listens at ${url}.`);
