/** Chats from end to end: `perdure serve` in real processes, on Temporal, against the strict stand-ins. Each group of tests shares its processes. */
import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Client, Connection } from '@temporalio/client';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { openStore } from '../../src/store/open-store.js';
import { ROLLOVER_EVENTS } from '../../src/workflows/chats.js';
import { cli } from '../support/cli.js';
import { atEnd, shared } from '../support/lifetime.js';
import { serve } from '../support/loopback.js';
import { replayFailures } from '../support/replay.js';
import { scratch } from '../support/scratch.js';
import { bash, call, HAIKU, latch, PATIENTLY, prose, SONNET } from '../support/scripts.js';
import { APP, StrictFeishu } from '../support/strict-feishu.js';
import { CHANNELS, StrictSlack, TOKENS } from '../support/strict-slack.js';
import { FORBIDDEN, strictTelegram, TOKEN, USER } from '../support/telegram.js';

// With more stories at once, a busy machine lets workflow tasks time out, and each is then replayed.
vi.setConfig({ maxConcurrency: 8 });

const STRANGER = 666;
/** Sessions are named after chats, and the tests share a Temporal. */
const newChat = () => randomInt(1e6, 1e12);

const [held, reached] = [latch(), latch()];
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
  veiled: bash(`printf ${FORBIDDEN} ${'x'.repeat(5000)}END`),
  ramble: { text: `\`\`\`\n${prose(100)}`, stream: { fault: 'hang' } },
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
  return replies[lastText.replace(/^\[From .*?\] /, '')] ?? `Echo: ${lastText}`;
};

let telegram: Awaited<ReturnType<typeof strictTelegram>>;
let here: Awaited<ReturnType<typeof cli>>;
let temporal: Client;

async function setUp({ channels = {}, ...config }: any = {}): Promise<void> {
  telegram = await strictTelegram();
  atEnd(telegram.close);
  const settings = { token: TOKEN, apiUrl: telegram.apiUrl, allowFrom: [String(USER)] };
  here = await cli({
    script,
    config: {
      logLevel: 'info',
      checkpoints: { enabled: false },
      permissions: { defaultMode: 'acceptEdits', allow: ['Bash(sleep *)'], ask: ['Bash(printf *)'] },
      channels: { telegram: settings, ...channels },
      ...config,
    },
  });
  const connection = await Connection.connect({ address: here.env.TEMPORAL_ADDRESS });
  atEnd(() => connection.close());
  temporal = new Client({ connection });
}

const startServe = (...args: string[]) =>
  here.start(['serve', '--listen', '127.0.0.1:0', '--task-queue', here.queue, ...args]);
// Any turn with a tool call may get a progress message, if the machine is slow enough.
const isProgress = ({ text }: { text: string }) => /^Work(ing|ed)/.test(text);
const postsIn = (chat: number, progress = false) =>
  telegram.posted.filter((post) => post.chat.id === String(chat) && isProgress(post) === progress);
const textsIn = (chat: number) => postsIn(chat).map(({ text }) => text);
const relayOf = (chat: number) => temporal.workflow.getHandle(`${here.queue}.chat@telegram:${chat}`);
const pendingIn = async (workflow) => (await workflow.describe()).raw.pendingActivities;
/** They are replayed together, since loading the workflows costs more than a replay. */
const histories = [];
const keepHistory = async (workflow) =>
  histories.push({ workflowId: workflow.workflowId, history: await workflow.fetchHistory() });

/** Waits for a post in the chat that has `text` in it. */
const told = (chat: number, text: string) =>
  vi.waitFor(() => {
    expect(textsIn(chat).join('\n')).toContain(text);
    return postsIn(chat).find((post) => post.text.includes(text));
  }, PATIENTLY);

function talk(chat: number, text: string, answer: string, fields = {}) {
  telegram.write(text, { chat, ...fields });
  return told(chat, answer);
}

/** Waits until all that the chat's relay runs is an activity with no heartbeat timeout. */
const resting = (chat: number) =>
  vi.waitFor(
    async () => {
      const pending = await pendingIn(relayOf(chat));
      expect(pending).toMatchObject([{ activityType: { name: 'rest' }, lastStartedTime: expect.anything() }]);
      expect(pending[0].lastHeartbeatTime).toBeFalsy();
    },
    { ...PATIENTLY, interval: 200 },
  );

async function approveFromOutside(chat: number): Promise<void> {
  const session = temporal.workflow.getHandle(`chat@telegram:${chat}`);
  const [{ id }] = (await session.query<any>('status')).pendingApprovals;
  await session.executeUpdate('approve', { args: [{ id, allow: true }] });
}

async function schedule(chat: number, prompt: string, input = {}): Promise<void> {
  const args = [`chat@telegram:${chat}`, { prompt, ...input }];
  await temporal.workflow.execute('scheduledMessage', {
    workflowId: `${here.queue}-${prompt}`,
    taskQueue: here.queue,
    args,
  });
}

describe('a bot at work', () => {
  let folder: string;
  const files = {
    'broken.mjs': `export const createAdapter = ({ token }) => {
      const fail = () => Promise.reject(new Error('No way in with ' + token));
      return { check: fail, listen: fail };
    };`,
  };
  let server: ReturnType<typeof startServe>;
  let feishu: StrictFeishu;
  let slack: StrictSlack;
  const connectionOf = (name: string) => temporal.workflow.getHandle(`${here.queue}.channel.${name}`);
  const serverEnd = () => server.done.then(({ stderr }) => expect.fail(`serve has ended: ${stderr.slice(-3000)}`));
  const story = (title: string, body: (chat: number) => Promise<void>) =>
    test.concurrent(title, () => Promise.race([body(newChat()), serverEnd()]));

  const started = shared(async () => {
    folder = scratch(files);
    [feishu, slack] = await Promise.all([StrictFeishu.start(), StrictSlack.start()]);
    atEnd(() => Promise.all([feishu.close(), slack.close()]));
    const transcriber = await serve(async (request, response) => {
      const isClear = (await buffer(request)).includes('clear');
      response.writeHead(isClear ? 200 : 400).end(isClear ? '{"text":"Ship it."}' : 'Too noisy');
    }, atEnd);
    await setUp({
      transcription: { baseUrl: transcriber, model: 'whisper-1' },
      fallbackModels: [HAIKU],
      channels: {
        feishu: { ...APP, apiUrl: feishu.server.url, allowFrom: [feishu.userId] },
        slack: { ...TOKENS, apiUrl: `${slack.server.url}/api`, allowFrom: [slack.userId] },
        custom: { broken: { module: join(folder, 'broken.mjs'), token: 'br0ken-S3cret-77', allowFrom: ['1'] } },
      },
    });
    // As 0.2.0 left it running.
    const earlier = { workflowId: connectionOf('telegram').workflowId, taskQueue: here.queue };
    await temporal.workflow.start('channelConnection', {
      ...earlier,
      args: [{ channel: 'telegram', heartbeatSeconds: 10 }],
    });
    server = startServe();
  });
  beforeAll(() => started());

  story('a stranger with a listed name is not heard, and a repeat does nothing', async (chat) => {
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
  });

  story('topics stay apart, and the agent knows who spoke', async (chat) => {
    telegram.write('among ourselves', { chat: -chat, thread: 1 });
    const answers = await Promise.all(
      [1, 2].map((thread) => talk(-chat, `@perdure_bot t${thread}`, `] t${thread}`, { thread })),
    );
    expect(answers).toMatchObject(
      [1, 2].map((n) => ({ chat: { thread: `${n}` }, text: `Echo: [From Ann, user 42] t${n}` })),
    );
    expect(textsIn(-chat)).toHaveLength(2);
    await talk(-chat, '@perdure_bot /etc/hosts is empty', '[From Ann, user 42] /etc/hosts');
  });

  story('files arrive under safe names, and missing ones are named', async (chat) => {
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
  });

  story('voice is transcribed, and arrives even when it cannot be', async (chat) => {
    const voice = (sound: string) => ({ voice: { file_id: telegram.upload(Buffer.from(`OggS\0\0\0\0${sound}`)) } });
    await talk(chat, '', '[Transcription of voice.ogg]\nShip it.', voice('clear'));
    await talk(chat, '', '[voice.ogg was not transcribed: the endpoint answered 400: Too noisy]', voice('noise'));
  });

  story('a message during an approval is told to wait, and /stop takes the buttons away', async (chat) => {
    const request = await talk(chat, 'run', 'May I use');
    await talk(chat, 'yes', 'I will read that once my request above has its answer.');
    expect(request.buttons).toContain('Allow');
    await talk(chat, '/stop', 'Stopped.');
    await vi.waitUntil(() => !request.buttons, PATIENTLY);
  });

  story('a chat goes on after its session was deleted at an approval', async (chat) => {
    const request = await talk(chat, 'run', 'May I use');
    expect(await here.exec(['delete', `chat@telegram:${chat}`, '--force'])).toMatchObject({ code: 0 });
    await vi.waitUntil(() => !request.buttons, PATIENTLY);
    await talk(chat, 'anew', 'Echo: anew');
  });

  story('edits that fail hold nothing up', async (chat) => {
    telegram.state.uneditable.push(chat);
    telegram.write('slow', { chat });
    await vi.waitUntil(() => postsIn(chat, true)[0], PATIENTLY);
    await talk(chat, '/stop', 'Stopped.');
    await talk(chat, '/status', 'Session:');
    expect(postsIn(chat, true)).toMatchObject([{ edits: 0 }]);
  });

  story('a long answer is split, and a huge one comes as a file', async (chat) => {
    await talk(chat, 'long', replies.long.slice(-20));
    expect(textsIn(chat).join(' ')).toBe(replies.long);
    await talk(chat, 'huge', 'The whole text is in the file.');
    expect(Buffer.from(postsIn(chat).find(({ file }) => file).file.data).toString()).toBe(replies.huge);
  });

  story('SendMessage sends a word and a file', async (chat) => {
    await talk(chat, 'report', 'on its way');
    expect(postsIn(chat)).toMatchObject([
      { text: 'Early' },
      { file: { name: 'r.txt', data: Uint8Array.from([104, 105]) } },
      {},
    ]);
  });

  story('a question is answered by a button or in writing', async (chat) => {
    const question = await talk(chat, 'ask', 'Which colour?');
    await telegram.click('Blue', { in: chat });
    await told(chat, '→ Blue');
    await vi.waitUntil(() => !question.buttons, PATIENTLY);
    expect(question.text).toContain('Which colour?');
    telegram.write('ask', { chat });
    await vi.waitFor(() => expect(textsIn(chat).filter((text) => text.startsWith('Which'))).toHaveLength(2), PATIENTLY);
    await talk(chat, '/green', '→ /green');
    await keepHistory(relayOf(chat));
  });

  story('a long turn shows typing and one progress message, and /stop ends it', async (chat) => {
    telegram.write('slow', { chat });
    const progress = await vi.waitUntil(() => postsIn(chat, true)[0], PATIENTLY);
    expect(progress.text).toContain('Bash: sleep 120');
    await talk(chat, '/stop', 'Stopped.');
    await vi.waitFor(() => expect(progress.text).toMatch(/^Worked for/), PATIENTLY);
    expect([postsIn(chat, true), textsIn(chat)]).toEqual([[progress], ['Stopped.']]);
    expect(telegram.state.calls).toContainEqual(
      expect.objectContaining({ body: { chat_id: String(chat), action: 'typing' } }),
    );
  });

  story('/stop posts what the reply had said so far, once', async (chat) => {
    const store = await openStore({ home: here.home, namespace: 'default' });
    telegram.write('ramble', { chat });
    const follow = AbortSignal.timeout(PATIENTLY.timeout);
    for await (const { type } of store.readFeed(`chat@telegram:${chat}`, { follow })) if (type === 'delta') break;
    await store.close();
    await talk(chat, '/stop', 'Stopped.');
    const [said] = textsIn(chat);
    expect(textsIn(chat)).toEqual([prose(100).slice(0, said.length), 'Stopped.']);
  });

  story('a message during a turn does not cost the reply that was being written, nor does a rollover', async (chat) => {
    telegram.write('hold', { chat });
    await reached.opened;
    telegram.write('also this', { chat });
    await talk(chat, '/status', 'Session:');
    const relay = relayOf(chat);
    const { runId } = await relay.describe();
    // A signal is the cheapest way to lengthen a history.
    await Promise.all(Array.from({ length: ROLLOVER_EVENTS }, () => relay.signal('wake')));
    await vi.waitUntil(async () => (await relay.describe()).runId !== runId, { ...PATIENTLY, interval: 200 });
    held.open();
    await told(chat, 'Echo: also this');
    expect(textsIn(chat).slice(1)).toEqual(['Echo: hold', 'Echo: also this']);
    await keepHistory(relay);
  });

  story('a failure and a downgrade are said plainly', async (chat) => {
    await talk(chat, 'fail', 'I had to stop, because the API key was refused.');
    await talk(chat + 1, 'busy', 'Echo: busy');
    expect(textsIn(chat + 1)[0]).toBe(`I have changed from ${SONNET} to ${HAIKU}, because the model is overloaded.`);
    expect(textsIn(chat)).toHaveLength(1);
    await talk(chat + 2, 'missing', 'Choose another with /model NAME.');
  });

  story('a session that cannot open says so, and its chat is not stuck', async (chat) => {
    await schedule(chat, 'elsewhere', { workspace: folder });
    expect((await told(chat, 'roots')).text).toMatch(/^I could not begin, so your message was not read\./);
    await talk(chat, 'again', 'Echo: again');
    expect(textsIn(chat)).toHaveLength(2);
  });

  story('a schedule speaks only when it has something to say', async (chat) => {
    await schedule(chat, 'quiet');
    await schedule(chat, 'news');
    await told(chat, 'Echo: news');
    expect(textsIn(chat)).toHaveLength(1);
  });

  story('a forward is labelled and an edit refused, and neither is a command or an answer', async (chat) => {
    await talk(chat, '/new', 'Echo: [forwarded] /new', { forward_origin: { type: 'hidden_user' } });
    const question = await talk(chat, 'ask', 'Which colour?');
    const message = telegram.write('/status', { chat });
    telegram.push({ edited_message: { ...message, text: 'Red', edit_date: 1 } });
    await told(chat, 'Edits are not passed on. Send a new message.');
    await talk(chat, 'Red', 'I will read that once', { forward_origin: { type: 'hidden_user' } });
    expect(question.buttons).toContain('Red');
  });

  story('a quoted message is passed on, labelled, and an unknown kind is refused in the chat', async (chat) => {
    await talk(chat, undefined, 'I could not read that. This kind of message (story)', { story: { id: 1 } });
    const { text } = await talk(chat, 'right?', 'Echo: right?', { reply_to_message: { text: '2 + 2 = 5' } });
    expect(text).toMatch(/\[In reply to this message.*\]\s+2 \+ 2 = 5/);
  });

  story('a chat that waits sends no heartbeat, and hears of an approval that is given elsewhere', async (chat) => {
    await talk(chat, 'run', 'May I use');
    await resting(chat);
    await approveFromOutside(chat);
    await told(chat, 'Result: done');
    await keepHistory(relayOf(chat));
  });

  story('a request of which a part could not be posted has no buttons', async (chat) => {
    await talk(chat, 'veiled', 'So this request has no buttons.');
    expect((await told(chat, 'xEND')).buttons).toBeUndefined();
  });

  story('on Slack a question is asked in a thread, and a reply there answers it, after a refresh too', async () => {
    await server.said(/"channel":"slack".*The channel is listening/);
    await slack.say({ text: 'ask', where: 'group', mention: true });
    const chat = { id: CHANNELS.group, thread: slack.messages[0].ts };
    const posts = () => slack.posts().filter((post) => !isProgress(post));
    await vi.waitFor(() => expect(posts()).toMatchObject([{ chat, buttons: ['Red', 'Blue'] }]), PATIENTLY);
    slack.refresh();
    await slack.say({ text: 'Green', where: 'group' }, { thread_ts: chat.thread });
    await vi.waitFor(
      () => expect(posts().at(-1)).toMatchObject({ chat, text: expect.stringContaining('→ Green') }),
      PATIENTLY,
    );
  });

  story('on Feishu a repeat does nothing, a stranger cannot approve, and a cut connection is made again', async () => {
    const posts = () => feishu.posts().filter((post) => !isProgress(post));
    for (const _ of [1, 2]) {
      await feishu.say({ text: 'run', where: 'thread', mention: true }, { message_id: 'om_1', parent_id: '' });
    }
    await vi.waitUntil(() => posts().length > 0, PATIENTLY);
    for (const socket of feishu.server.sockets) socket.terminate();
    await feishu.click('Deny', 'ou_stranger');
    await feishu.click('Allow');
    await vi.waitFor(
      () => expect(posts().at(-1)).toMatchObject({ chat: { thread: 'om_root' }, text: 'Result: done' }),
      PATIENTLY,
    );
    expect(posts().filter(({ text }) => text.includes('May I use'))).toHaveLength(1);
    await vi.waitFor(() => expect(posts().filter(({ buttons }) => buttons?.length)).toEqual([]), PATIENTLY);
    await server.said(/The connection to Feishu was cut/);
  });

  story('a send is not given up, however often it is turned away', async (chat) => {
    telegram.state.faultsIn[chat] = ['front_server', 'front_server', 'front_server'];
    await talk(chat, '/help', 'These commands work too');
    expect(telegram.state.faultsIn[chat]).toEqual([]);
  });

  story(
    "the platform's wait is honoured, and a send that is never confirmed is not repeated without end",
    async (chat) => {
      telegram.state.faultsIn[chat] = ['rate_limit', 'unanswered', 'unanswered', 'unanswered'];
      await talk(chat, '/help', 'could not be posted');
      expect(textsIn(chat).slice(0, -1)).toEqual(Array(3).fill(expect.stringContaining('These commands')));
      const [limited, next] = telegram.state.calls.filter(({ body }) => body.chat_id === String(chat));
      expect(next.at - limited.at).toBeGreaterThanOrEqual(1990);
    },
  );

  story('doctor checks each channel', async () => {
    const { stdout } = await here.exec(['doctor']);
    expect(stdout).toMatch(/ok +Channels +telegram: signed in as @perdure_bot/);
    expect(stdout).toMatch(/fail +Channels +broken: No way in with \[redacted\]/);
  });

  story("an earlier release's connection is replaced by one that may be silent for 40 s", async (chat) => {
    await talk(chat, '/help', 'These commands work too');
    const { events } = await connectionOf('telegram').fetchHistory();
    const scheduled = events.find((event) => event.activityTaskScheduledEventAttributes);
    expect(Number(scheduled.activityTaskScheduledEventAttributes.heartbeatTimeout.seconds)).toBe(40);
  });

  story('the connection of a channel that nobody runs any more ends by itself', async () => {
    const removed = { workflowId: connectionOf('removed').workflowId, taskQueue: here.queue };
    await temporal.workflow.execute('channelConnection', {
      ...removed,
      args: [{ channel: 'removed', heartbeatSeconds: 3 }, 1],
    });
    expect((await connectionOf('removed').describe()).status.name).toBe('COMPLETED');
  });

  test('the histories of these chats replay', async () => expect(await replayFailures(histories)).toEqual([]));

  test('a dead channel says why in Temporal and in the log, and no secret is in either', async () => {
    await server.said(/No way in/);
    const pending = JSON.stringify(await pendingIn(connectionOf('broken')));
    const { code, stderr } = await server.kill('SIGTERM');
    expect(code).toBe(0);
    for (const record of [pending, stderr]) {
      expect(record).toContain('No way in with [redacted]');
      expect(record).not.toMatch(new RegExp(`S3cret|${TOKEN}|Zq81|t-access|socket-ticket|t0ken`));
    }
  });
});

describe('two servers that share a bot', () => {
  const [chat, watched, other] = [newChat(), newChat(), newChat()];
  let first: ReturnType<typeof startServe>;
  let second: typeof first;
  let hooked: string;

  const started = shared(async () => {
    hooked = join(scratch({ hooked: '' }), 'hooked');
    const hook = [{ hooks: [{ type: 'command', command: `cat >> ${hooked}; echo >> ${hooked}` }] }];
    await setUp({ worker: { heartbeatSeconds: 3 }, hooks: { MessageReceived: hook, MessageSent: hook } });
    first = startServe('--no-worker');
    await here.worker();
    await Promise.all([watched, chat].map((waiting) => talk(waiting, 'run', 'May I use').then(() => resting(waiting))));
    second = startServe('--no-worker');
    await second.said(/Listening on/);
  });
  beforeAll(() => started());

  test('neither a stranger nor a click from another chat decides', async () => {
    await telegram.click('Deny', { user: STRANGER });
    await telegram.click('Deny', { chat: other });
    await told(other, 'no longer waiting');
    expect([chat, watched].map((waiting) => postsIn(waiting)[0].buttons?.[0])).toEqual(['Allow', 'Allow']);
    expect(second.output.stderr).not.toContain('The channel is listening');
  });

  test('nothing is lost when one dies during an outage, not even news for a chat that rested on it', async () => {
    telegram.state.down = true;
    const message = telegram.write('during the outage', { chat: other });
    await vi.waitFor(
      () => expect(JSON.stringify(telegram.state.calls)).toContain('Echo: during the outage'),
      PATIENTLY,
    );
    await first.kill();
    telegram.state.down = false;
    telegram.push({ message });
    await approveFromOutside(watched);
    await telegram.click('Allow', { in: chat });
    await told(other, 'Echo: during the outage');
    for (const waiting of [chat, watched]) await told(waiting, 'Result: done');
    expect(textsIn(chat)).toContain('Allowed by telegram:42.');
    expect(telegram.state.conflicts).toBe(0);
    expect(here.requests).toHaveLength(5);
  });

  test('hooks are told the channel and the sender', async () => {
    for (const message of ['during the outage', 'Echo: during the outage']) {
      const line = await vi.waitUntil(
        () =>
          readFileSync(hooked, 'utf8')
            .split('\n')
            .find((text) => text.includes(`"${message}"`)),
        PATIENTLY,
      );
      expect(line).toContain('"channel":"telegram","sender":"telegram:42"');
    }
  });
});
