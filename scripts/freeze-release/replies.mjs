export const call = (name, input = {}) => ({ calls: [{ name, input }] });
export const bash = (command) => call('Bash', { command });
export const delegate = (prompt, more) => call('Agent', { description: 'Help', prompt, ...more });

/** A script with a list of replies for each prompt. The latest prompt picks the list, and its last reply repeats. */
export function byPrompt(plans) {
  return ({ body, lastText }) => {
    if (lastText.includes('Write a summary of the conversation')) return 'The summary of the early work.';
    let step = 0;
    for (const { role, content } of body.messages.toReversed()) {
      if (role === 'assistant') step++;
      else {
        const texts = typeof content === 'string' ? [content] : content.map((block) => block.text?.split('\n')[0]);
        const plan = plans[texts.findLast((text) => text in plans)];
        if (plan) return plan[Math.min(step, plan.length - 1)];
      }
    }
    throw new Error(`There is no reply to: ${lastText}`);
  };
}

export const ask = call('AskUserQuestion', {
  questions: [{ question: 'Which region?', header: 'Region', options: [{ label: 'North' }, { label: 'South' }] }],
});
