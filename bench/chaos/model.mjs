// The scripted model. It reads its place in a plan from the request alone, so a retry gets the same step.
import { planOf, words } from './plans.mjs';

const WAIT_SECONDS = 2;
/** The kinds of step that add no line to the job's file. */
const NO_LINE = ['edit', 'subagent', 'wait', 'question'];

/** A call that changes things adds its number to the job's file, in a way that would show if it happened twice. */
function callFor(kind, job, index) {
  const bash = (command) => ({ name: 'Bash', input: { command: `${command}; echo "result ${job} ${index}"` } });
  const add = `echo ${index} >> ${job}`;
  switch (kind) {
    case 'slow':
      return bash(`${add}; sleep 1`);
    case 'approval':
      return bash(`printf '${index}\\n' >> ${job}`);
    case 'append':
      return { name: 'Append', input: { file_path: job, content: `${index}\n` } };
    case 'edit':
      return { name: 'Edit', input: { file_path: job, old_string: 'EDITS', new_string: `edit ${index} EDITS` } };
    case 'wait':
      return { name: 'Wait', input: { seconds: WAIT_SECONDS } };
    case 'question': {
      const options = [{ label: 'wrong' }, { label: `result ${job} ${index}` }];
      return { name: 'AskUserQuestion', input: { questions: [{ question: 'Which?', options }] } };
    }
    case 'subagent':
      return { name: 'Agent', input: { description: 'A part', prompt: `Do <${job}-${index}>.` } };
    default:
      return bash(add);
  }
}

export function expectedFile(seed, job) {
  const { steps } = planOf(seed, job);
  const edits = steps.map(({ kind }, index) => (kind === 'edit' ? `edit ${index} ` : ''));
  const lines = steps.map(({ kind }, index) => (NO_LINE.includes(kind) ? '' : `${index}\n`));
  return `${edits.join('')}EDITS\n${lines.join('')}`;
}

function isRight({ text, isError }, kind, seed, job, index) {
  switch (kind) {
    case 'append':
    case 'edit':
      return !isError;
    case 'wait': {
      const [, amount, unit] = /^The wait is over, after (\d+) (s|min)/.exec(text) ?? [];
      return unit === 'min' || Number(amount) >= WAIT_SECONDS;
    }
    case 'question':
      return text.endsWith(`→ result ${job} ${index}`);
    case 'subagent':
      return text === planOf(seed, `${job}-${index}`).answer;
    default:
      return text === `result ${job} ${index}\n`;
  }
}

export function scriptFor(seed, ledger) {
  const faultsServed = new Map();

  function checkResult(result, job, index) {
    const { kind } = planOf(seed, job).steps[index];
    if (!isRight(result, kind, seed, job, index))
      ledger.fault('results', `${job}, step ${index} (${kind}) got: ${result.text.slice(0, 200)}`);
  }

  return async (request) => {
    const job = /Do <([a-z]+[\d-]+)>/.exec(request.text)[1];
    const mark = await ledger.requested(job, request);
    if (request.lastText.includes('Write a summary')) return `A summary, ${mark}.`;

    const { steps, answer } = planOf(seed, job);
    const thinking = mark;
    const said = request.body.messages.findLast(({ role }) => role === 'assistant')?.content.at(-1);
    if (said?.type === 'text') {
      const tail = said.text.slice(-40);
      return { thinking, text: answer.slice(answer.indexOf(tail) + tail.length) };
    }
    const index = said ? Number(said.id.split('_')[1]) + 1 : 0;
    if (said) checkResult(request.results[0], job, index - 1);
    if (index === steps.length) return { thinking, text: answer };

    const { kind, faults } = steps[index];
    const served = faultsServed.get(`${job} ${index}`) ?? 0;
    faultsServed.set(`${job} ${index}`, served + 1);
    if (faults[served]) ledger.count('API errors');
    return {
      thinking,
      // The first rung cuts this reply inside its call.
      text: kind === 'cut' ? words(140) : 'Next.',
      calls: [{ id: `call_${index}`, ...callFor(kind, job, index) }],
      stream: { delayMs: 15, chunk: 400 },
      ...faults[served],
    };
  };
}
