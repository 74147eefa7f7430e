// Writes to a Telegram bot while `perdure serve` is killed again and again, and counts what was lost or doubled.
// The platform is played by Crabline, which we did not write.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startTelegramServer } from '@openclaw/crabline';
import { until, withRig } from '../rig.mjs';

const { values } = parseArgs({
  options: { messages: { type: 'string', default: '200' }, kills: { type: 'string', default: '20' } },
});
const [MESSAGES, KILLS] = [Number(values.messages), Number(values.kills)];
const CHATS = [101, 102, 103, 104, 105];
const USER = 42;

const namesIn = (text) => text.match(/\bm\d+\b/g) ?? [];
/** Messages that come during a turn are taken up together, so a reply names all that it answers. */
const script = ({ lastText }) => `Got ${namesIn(lastText).join(' ')}`;

await withRig({ script }, async (rig) => {
  const posted = [];
  const { manifest, close } = await startTelegramServer({
    host: '127.0.0.1',
    recorderPath: join(rig.folder, 'telegram.jsonl'),
    onEvent({ path, body }) {
      if (path.endsWith('/sendMessage')) posted.push({ chat: Number(body.chat_id), text: body.text });
    },
  });
  const telegram = { token: manifest.botToken, apiUrl: manifest.endpoints.apiRoot, allowFrom: [String(USER)] };
  const config = rig.configFile({ channels: { telegram }, worker: { heartbeatSeconds: 3 } });
  const serve = () => rig.perdure(['serve', '--listen', '127.0.0.1:0', '--config', config]);

  const written = [];
  async function write() {
    const text = `m${written.length}`;
    const chatId = CHATS[written.push(text) % CHATS.length];
    const response = await fetch(manifest.endpoints.adminInboundUrl, {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'x-crabline-admin-token': manifest.adminToken },
      body: JSON.stringify({ chatId, fromId: USER, text }),
    });
    if (!response.ok) throw new Error(`The stand-in refused a message: ${await response.text()}`);
  }

  // Each server is killed soon after it has posted something, while it has messages at every stage. Half of each round's
  // messages are written while none runs.
  const began = Date.now();
  for (let kill = 1; kill <= KILLS; kill++) {
    const [server, before] = [serve(), posted.length];
    const due = Math.round((MESSAGES * kill) / KILLS);
    for (let count = (due - written.length) / 2; count > 0; count--) await write();
    await until(() => posted.length > before, 'a post');
    while (written.length < due) await write().then(() => sleep(Math.random() * 200));
    await server.end();
    console.error(`Kill ${kill} of ${KILLS}: ${written.length} written, ${posted.length} posts`);
  }

  serve();
  const answers = () => posted.flatMap(({ text }) => namesIn(text));
  await until(() => new Set(answers()).size === MESSAGES, 'the last answers').catch(({ message }) =>
    console.error(message),
  );
  // A copy of the last answer would come within one heartbeat timeout.
  await sleep(5000);

  const transcripts = await Promise.all(CHATS.map((chat) => rig.client.transcript(`chat@telegram:${chat}`)));
  const taken = transcripts
    .flat()
    .filter(({ kind, origin }) => kind === 'user' && origin === 'person')
    .flatMap(({ content }) => namesIn(content[0].text));
  const count = (names, isWrong) =>
    written.filter((name) => isWrong(names.filter((other) => other === name).length)).length;
  const isInOrder = (chat) =>
    [...new Set(posted.filter((post) => post.chat === chat).flatMap(({ text }) => namesIn(text)))]
      .map((name) => Number(name.slice(1)))
      .every((number, index, all) => index === 0 || all[index - 1] < number);
  const faults = {
    'messages lost': count(taken, (times) => times === 0),
    'messages taken twice': count(taken, (times) => times > 1),
    'answers lost': count(answers(), (times) => times === 0),
    'chats out of order': CHATS.filter((chat) => !isInOrder(chat)).length,
  };
  // Telegram has no idempotency key, so these are reported and are no fault.
  const repeats = posted.length - new Set(posted.map(({ chat, text }) => `${chat} ${text}`)).size;
  let rollovers = 0;
  const query = "WorkflowType = 'chatRelay' AND ExecutionStatus = 'ContinuedAsNew'";
  for await (const _ of rig.client.temporal.workflow.list({ query })) rollovers++;
  const seconds = Math.round((Date.now() - began) / 1000);
  console.table({
    messages: written.length,
    kills: KILLS,
    posts: posted.length,
    ...faults,
    'answers doubled': repeats,
    rollovers,
    seconds,
  });
  if (Object.values(faults).some(Boolean)) process.exitCode = 1;
  await close();
});
