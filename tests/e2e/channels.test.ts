/** Chats from end to end: `perdure serve` in real processes, on Temporal, against the strict Telegram stand-in. */
import { randomInt } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cli } from '../support/cli.js';
import { serve } from '../support/loopback.js';
import { replayFailures } from '../support/replay.js';
import { scratch } from '../support/scratch.js';
import { bash, call, HAIKU, latch, PATIENTLY, prose, SONNET } from '../support/scripts.js';
import { strictTelegram, TOKEN, USER } from '../support/telegram.js';

const STRANGER = 666;
/** Sessions are named after chats, and the tests share a Temporal. */
const newChat = () => randomInt(1e6, 1e12);

async function setUp(script, { channels = {}, ...config }: any = {}) {
  const telegram = await strictTelegram();
  onTestFinished(telegram.close);
  const settings = { token: TOKEN, apiUrl: telegram.apiUrl, allowFrom: [String(USER)] };
  const here = await cli({
    script,
    config: {
      logLevel: 'info',
      worker: { heartbeatSeconds: 3 },
      permissions: { defaultMode: 'acceptEdits', allow: ['Bash(sleep *)'], ask: ['Bash(printf *)'] },
      channels: { telegram: settings, ...channels },
      ...config,
    },
  });
  // Any turn with a tool call may get a progress message, if the machine is slow enough.
  const postsIn = (chat: number, progress = false) =>
    telegram.posted.filter((post) => post.chat.id === String(chat) && /^Work(ing|ed)/.test(post.text) === progress);
  const textsIn = (chat: number) => postsIn(chat).map(({ text }) => text);
  return {
    ...here,
    telegram,
    postsIn,
    textsIn,
    serve: (...args: string[]) => here.start(['serve', '--listen', '127.0.0.1:0', '--task-queue', here.queue, ...args]),
    /** Waits for a post in the chat that has `text` in it. */
    told: (chat: number, text: string) =>
      vi.waitFor(() => {
        expect(textsIn(chat).join('\n')).toContain(text);
        return postsIn(chat).find((post) => post.text.includes(text));
      }, PATIENTLY),
  };
}

test('a bot at work: access, groups, commands, files, prompts, progress, failures and schedules', async () => {
  const [held, reached] = [latch(), latch()];
  const folder = scratch({
    'broken.mjs': `export const createAdapter = ({ token }) => {
      const fail = () => Promise.reject(new Error('No way in with ' + token));
      return { check: fail, listen: fail };
    };`,
  });
  const hook = (name: string) => [{ hooks: [{ type: 'command', command: `(cat; echo) >> ${join(folder, name)}` }] }];
  const options = [{ label: 'Red' }, { label: 'Blue' }];
  const replies = {
    long: prose(3000),
    huge: prose(12_000),
    ask: call('AskUserQuestion', { questions: [{ question: 'Which colour?', options }] }),
    report: {
      calls: [
        ...call('Write', { file_path: 'r.txt', content: 'hi' }).calls,
        ...call('SendMessage', { message: 'Early', file: 'r.txt' }).calls,
      ],
    },
    run: bash('printf done'),
    slow: bash('sleep 120'),
    missing: { error: { status: 404, type: 'not_found_error', message: 'model: gone' } },
    fail: { error: { status: 401, type: 'authentication_error', message: 'No.' } },
  };
  const script = async ({ lastText, results, model }) => {
    if (results.length > 0) return `Result: ${results.map(({ text }) => text).join(' | ')}`;
    if (lastText.startsWith('quiet')) return 'NO_REPLY';
    if (lastText === 'busy' && model === SONNET)
      return { error: { status: 529, type: 'overloaded_error', message: 'Busy.' } };
    if (lastText === 'hold') {
      reached.open();
      await held.opened;
    }
    return replies[lastText] ?? `Echo: ${lastText}`;
  };
  const transcriber = await serve(async (request, response) => {
    const isClear = (await buffer(request)).includes('clear');
    response.writeHead(isClear ? 200 : 400).end(isClear ? '{"text":"Ship it."}' : 'Too noisy');
  });
  const { telegram, told, postsIn, textsIn, ...here } = await setUp(script, {
    transcription: { baseUrl: transcriber, model: 'whisper-1' },
    fallbackModels: [HAIKU],
    hooks: { MessageReceived: hook('in'), MessageSent: hook('out') },
    channels: {
      custom: { broken: { module: join(folder, 'broken.mjs'), token: 'br0ken-S3cret-77', allowFrom: ['1'] } },
    },
  });
  const server = here.serve();
  const talk = async (chat: number, text: string, answer: string, fields = {}) => {
    telegram.write(text, { chat, ...fields });
    return told(chat, answer);
  };
  const schedule = async (chat: number, prompt: string, input = {}) => {
    const [temporal, { queue }] = [await temporalOf(here.env), here];
    const args = [`chat@telegram:${chat}`, { prompt, ...input }];
    await temporal.workflow.execute('scheduledMessage', { workflowId: `${queue}-${prompt}`, taskQueue: queue, args });
  };

  const recorded = [`${here.queue}.channel.telegram`];
  const stories: Record<string, (chat: number) => Promise<void>> = {
    async 'a stranger with a listed name is not heard, and a repeat does nothing'(chat) {
      telegram.write('', { chat, user: STRANGER, voice: { file_id: 'of-a-stranger' } });
      const message = telegram.write('/status', { chat });
      telegram.push({ message });
      await talk(chat, 'hello', 'Echo: hello');
      expect(textsIn(chat)).toEqual([expect.stringContaining('Nothing has been said'), 'Echo: hello']);
      expect(JSON.stringify(telegram.state.calls)).not.toContain('of-a-stranger');
      await talk(chat, `/model ${HAIKU}`, `The model is now ${HAIKU}`);
      await talk(chat, '/status', `Model: ${HAIKU}`);
      await talk(chat, '/compact', 'ompacted');
      await talk(chat, '/new', 'A new conversation has begun.');
    },
    async 'topics stay apart, and the agent knows who spoke'(chat) {
      telegram.write('among ourselves', { chat: -chat, thread: 1 });
      const answers = await Promise.all(
        [1, 2].map((thread) => talk(-chat, `@perdure_bot t${thread}`, `] t${thread}`, { thread })),
      );
      expect(answers).toMatchObject(
        [1, 2].map((n) => ({ chat: { thread: `${n}` }, text: `Echo: [From Ann, user 42] t${n}` })),
      );
      expect(textsIn(-chat)).toHaveLength(2);
      await talk(-chat, '@perdure_bot /etc/hosts is empty', '[From Ann, user 42] /etc/hosts');
    },
    async 'files arrive under safe names, and missing ones are named'(chat) {
      const file = (data: string, more = {}) => ({ file_id: telegram.upload(Buffer.from(data)), ...more });
      const { text } = await talk(chat, 'look', 'Echo: look', {
        document: file('content', { file_name: '../../x.txt' }),
        voice: file('OggS'),
        photo: [file('<!DOCTYPE html><title>Sign in</title>')],
        video: { file_id: 'too-big' },
      });
      expect(readFileSync(/\[file:(.*\/attachments\/[^/]+\/x\.txt)\]/.exec(text)[1], 'utf8')).toBe('content');
      expect(text).toMatch(/\[audio:.*voice\.ogg\]/);
      expect(text).toMatch(/photo\.jpg .* could not be fetched\. The platform sent a web page/);
      expect(text).toMatch(/video\.mp4 .* could not be fetched.* too big/);
    },
    async 'voice is transcribed, and arrives even when it cannot be'(chat) {
      const voice = (sound: string) => ({ voice: { file_id: telegram.upload(Buffer.from(`OggS\0\0\0\0${sound}`)) } });
      await talk(chat, '', '[Transcription of voice.ogg]\nShip it.', voice('clear'));
      await talk(chat, '', '[voice.ogg was not transcribed: the endpoint answered 400: Too noisy]', voice('noise'));
    },
    async 'a message during an approval is told to wait, and /stop takes the buttons away'(chat) {
      const request = await talk(chat, 'run', 'May I use');
      await talk(chat, 'yes', 'I will read that once my request above has its answer.');
      expect(request.buttons).toContain('Allow');
      await talk(chat, '/stop', 'Stopped.');
      await vi.waitUntil(() => !request.buttons, PATIENTLY);
    },
    async 'a chat goes on after its session was deleted at an approval'(chat) {
      const request = await talk(chat, 'run', 'May I use');
      expect(await here.exec(['delete', `chat@telegram:${chat}`, '--force'])).toMatchObject({ code: 0 });
      await vi.waitUntil(() => !request.buttons, PATIENTLY);
      await talk(chat, 'anew', 'Echo: anew');
    },
    async 'edits that fail hold nothing up'(chat) {
      telegram.state.uneditable.push(chat);
      telegram.write('slow', { chat });
      await vi.waitUntil(() => postsIn(chat, true)[0], PATIENTLY);
      await talk(chat, '/stop', 'Stopped.');
      await talk(chat, '/status', 'Session:');
      expect(postsIn(chat, true)).toMatchObject([{ edits: 0 }]);
    },
    async 'a long answer is split, and a huge one comes as a file'(chat) {
      await talk(chat, 'long', replies.long.slice(-20));
      expect(textsIn(chat).join(' ')).toBe(replies.long);
      await talk(chat, 'huge', 'The whole text is in the file.');
      expect(Buffer.from(telegram.posted.find(({ file }) => file?.name === 'message.md').file.data).toString()).toBe(
        replies.huge,
      );
    },
    async 'SendMessage sends a word and a file'(chat) {
      await talk(chat, 'report', 'on its way');
      expect(postsIn(chat)).toMatchObject([
        { text: 'Early' },
        { file: { name: 'r.txt', data: Uint8Array.from([104, 105]) } },
        {},
      ]);
    },
    async 'a question is answered by a button or in writing'(chat) {
      const question = await talk(chat, 'ask', 'Which colour?');
      await telegram.click('Blue');
      await told(chat, '→ Blue');
      await vi.waitUntil(() => !question.buttons, PATIENTLY);
      expect(question.text).toContain('Which colour?');
      telegram.write('ask', { chat });
      await vi.waitFor(
        () => expect(textsIn(chat).filter((text) => text.startsWith('Which'))).toHaveLength(2),
        PATIENTLY,
      );
      await talk(chat, '/green', '→ /green');
      recorded.push(`${here.queue}.chat@telegram:${chat}`);
    },
    async 'a long turn shows typing and one progress message, and /stop ends it'(chat) {
      telegram.write('slow', { chat });
      const progress = await vi.waitUntil(() => postsIn(chat, true)[0], PATIENTLY);
      expect(progress.text).toContain('Bash: sleep 120');
      await talk(chat, '/stop', 'Stopped.');
      await vi.waitFor(() => expect(progress.text).toMatch(/^Worked for/), PATIENTLY);
      expect([postsIn(chat, true), textsIn(chat)]).toEqual([[progress], ['Stopped.']]);
      expect(telegram.state.calls).toContainEqual(
        expect.objectContaining({ body: { chat_id: String(chat), action: 'typing' } }),
      );
    },
    async 'a message during a turn does not cost the reply that was being written, nor does a rollover'(chat) {
      telegram.write('hold', { chat });
      await reached.opened;
      telegram.write('also this', { chat });
      for (let count = 0; count < 50; count++) telegram.write('/help', { chat });
      await talk(chat, '/status', 'Session:');
      const relay = (await temporalOf(here.env)).workflow.getHandle(`${here.queue}.chat@telegram:${chat}`);
      await vi.waitUntil(
        () => relay.describe().then(({ runId, raw }) => runId !== raw.workflowExecutionInfo.firstRunId),
        PATIENTLY,
      );
      held.open();
      await told(chat, 'Echo: also this');
      recorded.push(relay.workflowId);
      expect(textsIn(chat).slice(51)).toEqual(['Echo: hold', 'Echo: also this']);
    },
    async 'a failure and a downgrade are said plainly'(chat) {
      await talk(chat, 'fail', 'I had to stop, because the API key was refused.');
      await talk(chat + 1, 'busy', 'Echo: busy');
      expect(textsIn(chat + 1)[0]).toBe(`I have changed from ${SONNET} to ${HAIKU}, because the model is overloaded.`);
      expect(textsIn(chat)).toHaveLength(1);
      await talk(chat + 2, 'missing', 'Choose another with /model NAME.');
    },
    async 'a session that cannot open says so, and its chat is not stuck'(chat) {
      await schedule(chat, 'elsewhere', { workspace: folder });
      await told(chat, 'roots');
      await talk(chat, 'again', 'Echo: again');
      expect(textsIn(chat)).toHaveLength(2);
    },
    async 'a schedule speaks only when it has something to say'(chat) {
      await schedule(chat, 'quiet');
      await schedule(chat, 'news');
      await told(chat, 'Echo: news');
      expect(textsIn(chat)).toHaveLength(1);
    },
  };
  const doctor = here.exec(['doctor']);
  // All run to their ends, so that a failure in one leaves no command running.
  const outcomes = await Promise.allSettled(Object.values(stories).map((story) => story(newChat())));
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;

  for (const [name, message] of Object.entries({ in: 'hello', out: 'Echo: hello' })) {
    const lines = () => readFileSync(join(folder, name), 'utf8').split('\n');
    const line = await vi.waitUntil(
      () => existsSync(join(folder, name)) && lines().find((text) => text.includes(`"${message}"`)),
      PATIENTLY,
    );
    expect(line).toContain('"channel":"telegram","sender":"telegram:42"');
  }
  expect((await doctor).stdout).toMatch(
    /ok +Channels +telegram: signed in as @perdure_bot\nfail +Channels +broken: No way in with \[redacted\]/,
  );

  const temporal = await temporalOf(here.env);
  const histories = await Promise.all(
    recorded.map(async (workflowId) => ({
      workflowId,
      history: await temporal.workflow.getHandle(workflowId).fetchHistory(),
    })),
  );
  expect(await replayFailures(histories)).toEqual([]);

  // The workflow of a channel that nobody runs any more ends by itself.
  const removed = { workflowId: `${here.queue}.channel.removed`, taskQueue: here.queue };
  await temporal.workflow.execute('channelConnection', {
    ...removed,
    args: [{ channel: 'removed', heartbeatSeconds: 3 }, 1],
  });

  // The dead channel says why in Temporal and in the log, and no token is in either.
  const { raw } = await temporal.workflow.getHandle(`${here.queue}.channel.broken`).describe();
  const { code, stderr } = await server.kill('SIGTERM');
  expect(code).toBe(0);
  for (const record of [JSON.stringify(raw.pendingActivities), stderr]) {
    expect(record).toContain('No way in with [redacted]');
    expect(record).not.toMatch(new RegExp(`S3cret|${TOKEN}`));
  }
});

test('two servers share a bot, and nothing is lost to a crash, an outage or a dropped response', async () => {
  const script = ({ lastText, results }) =>
    results.length > 0 ? `Result: ${results[0].text}` : lastText === 'run' ? bash('printf done') : `Echo: ${lastText}`;
  const { telegram, told, textsIn, ...here } = await setUp(script);
  const [chat, other] = [newChat(), newChat()];
  const first = here.serve('--no-worker');
  await here.worker();
  await first.said(/The channel is listening/);
  const second = here.serve('--no-worker');
  telegram.write('run', { chat });
  expect(await told(chat, 'printf done')).toMatchObject({ buttons: expect.arrayContaining(['Allow', 'Deny']) });
  await second.said(/Listening on/);

  // Neither a stranger nor a click from another chat decides.
  await telegram.click('Deny', { user: STRANGER });
  await telegram.click('Deny', { chat: other });
  await told(other, 'no longer waiting');
  expect(second.output.stderr).not.toContain('The channel is listening');

  telegram.state.down = true;
  const message = telegram.write('during the outage', { chat: other });
  await vi.waitFor(() => expect(JSON.stringify(telegram.state.calls)).toContain('Echo: during the outage'), PATIENTLY);
  await first.kill();
  telegram.state.down = false;
  telegram.push({ message });
  await telegram.click('Allow');
  await told(other, 'Echo: during the outage');
  await told(chat, 'Result: done');
  expect(textsIn(chat)).toContain('Allowed by telegram:42.');
  expect(telegram.state.conflicts).toBe(0);

  // However often a send is turned away, it is not given up.
  telegram.state.faults.push('front_server', 'front_server', 'front_server');
  telegram.write('patience', { chat: other });
  await told(other, 'Echo: patience');

  // The platform's wait is honoured, and a send that is never confirmed is not repeated without end.
  const last = newChat();
  telegram.state.faults.push('rate_limit', 'unanswered', 'unanswered', 'unanswered');
  telegram.write('unlucky', { chat: last });
  await told(last, 'could not be posted');
  expect(textsIn(last).slice(0, -1)).toEqual(Array(3).fill('Echo: unlucky'));
  const [limited, next] = telegram.state.calls.filter(({ body }) => body.text === 'Echo: unlucky');
  expect(next.at - limited.at).toBeGreaterThanOrEqual(1990);
  expect(here.requests).toHaveLength(5);
});

async function temporalOf(env): Promise<Client> {
  const connection = await Connection.connect({ address: env.TEMPORAL_ADDRESS });
  onTestFinished(() => connection.close());
  return new Client({ connection });
}
