import { call } from './scripts.js';

/** In seconds. */
export const WEEK = 7 * 86_400;
/** A config under which the model may ask. */
export const ATTENDED = { permissions: { defaultMode: 'acceptEdits', allow: ['Bash'] } };
export const WHICH = { question: 'Which region?', header: 'Region', options: [{ label: 'North' }, { label: 'South' }] };

export const ask = call('AskUserQuestion', { questions: [WHICH] });
export const wait = (seconds: number) => call('Wait', { seconds, reason: 'The build' });
export const isSubagent = ({ body }) => body.system[0].text.includes('You are a subagent');
export const toolsOf = ({ body }) => body.tools.map(({ name }) => name);
