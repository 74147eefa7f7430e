// A model that adds a line to one file after another. After a move it checks the calls that it is told to check and no
// others, so a file stays missing if the note leaves a lost call out.
const STEPS = 8;
const DELEGATING_STEP = 3;

export const answerOf = (job) => `Finished ${job}.`;
/** Every third session hands a part to a subagent. */
const subagentOf = (job, step) =>
  step === DELEGATING_STEP && /^job\d+$/.test(job) && job.slice(3) % 3 === 0 && `${job}s`;

export function filesOf(job) {
  return Array.from({ length: STEPS }, (_, step) =>
    subagentOf(job, step) ? filesOf(subagentOf(job, step)) : `${job}-${step}`,
  ).flat();
}

function callFor(job, step) {
  const [subagent, file] = [subagentOf(job, step), `${job}-${step}`];
  if (subagent) return { name: 'Agent', input: { description: 'A part', prompt: `Do <${subagent}>.` } };
  if (step % 2 === 0) return { name: 'Bash', input: { command: `echo once >> ${file}; sleep 0.5` } };
  return { name: 'Append', input: { file_path: file, content: 'once\n' } };
}

export function repairingScript(ledger) {
  return ({ text, body: { messages } }) => {
    const job = /Do <(\w+)>/.exec(text)[1];
    const news = JSON.stringify(messages.slice(messages.findLastIndex(({ role }) => role === 'assistant') + 1));
    const doubts = [...news.matchAll(/may not have been saved: (.*?)\. Commands/g)].map(([, calls]) => calls);
    const files = [...new Set(doubts.join().match(/job\w+-\d+/g))];
    ledger.count('moves told', news.split('was lost').length - 1);
    ledger.count('calls checked', files.length);
    const check = (file) => ({ name: 'Bash', input: { command: `[ -s ${file} ] || echo once >> ${file}` } });
    if (files.length > 0) return { calls: files.map(check) };

    const step = JSON.stringify(messages).match(/"id":"step_\d+"/g)?.length ?? 0;
    return step < STEPS ? { calls: [{ id: `step_${step}`, ...callFor(job, step) }] } : answerOf(job);
  };
}
