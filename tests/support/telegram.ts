/** A strict stand-in for Telegram's Bot API, with what the borrowed one lacks: files, buttons, markup checks and faults. */
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { parse } from 'node-html-parser';
import { createAdapter } from '../../src/channels/telegram/index.js';
import type { Posted, Said, StandIn } from './channel-suite.js';

export const TOKEN = '7000:AAH9xQ2k-strict-Zp41';
export const [USER, GROUP, TOPIC] = [42, -1001234567890, 7];
/** A message that holds this is refused for good. */
export const FORBIDDEN = 'UNSPEAKABLE';
const BOT = { id: 7000, is_bot: true, first_name: 'Perdure', username: 'perdure_bot' };
const TAGS = ['b', 'i', 's', 'a', 'code', 'pre', 'blockquote'];

class Refusal extends Error {
  constructor(
    readonly status: number,
    description: string,
    readonly parameters?: object,
  ) {
    super(description);
  }
}

const FAULTS = {
  rate_limit: new Refusal(429, 'Too Many Requests: retry after 2', { retry_after: 2 }),
  gone: new Refusal(403, 'Forbidden: bot was blocked by the user'),
  outage: new Refusal(502, 'Bad Gateway'),
  /** It comes as a web page. */
  front_server: new Refusal(502, '<html>Bad Gateway</html>'),
  markup: new Refusal(400, "Bad Request: can't parse entities"),
};
/** `unanswered` posts the message, and then drops the connection. */
type Fault = keyof typeof FAULTS | 'unanswered';

export async function strictTelegram() {
  const arrivals = new EventEmitter();
  const files = new Map<string, Uint8Array>();
  const posts: (Posted & { at: number; markup?: any; edits: number })[] = [];
  const state = {
    updates: [] as any[],
    count: 0,
    faults: [] as Fault[],
    /** The same, for one chat alone. */
    faultsIn: {} as Record<number, Fault[]>,
    down: false,
    /** The chats in which every edit fails. */
    uneditable: [] as number[],
    conflicts: 0,
    polling: undefined as AbortController | undefined,
    calls: [] as { method: string; body: any; at: number }[],
  };

  function push(update: object): void {
    state.updates.push({ update_id: ++state.count, ...update });
    arrivals.emit('update');
  }

  function post(body, content: Partial<Posted>) {
    if (content.text?.includes(FORBIDDEN)) throw new Refusal(400, 'Bad Request: forbidden words');
    const fault = (state.faultsIn[body.chat_id] ?? state.faults).shift();
    if (fault && fault !== 'unanswered') throw FAULTS[fault];
    const chat = {
      id: String(body.chat_id),
      ...(body.message_thread_id && { thread: String(body.message_thread_id) }),
    };
    const keys = body.reply_markup?.inline_keyboard.flat();
    if (keys?.some((key) => Buffer.byteLength(key.callback_data) > 64)) throw new Refusal(400, 'BUTTON_DATA_INVALID');
    posts.push({
      chat,
      text: '',
      ...content,
      buttons: keys?.map(({ text }) => text),
      markup: keys,
      at: Date.now(),
      edits: 0,
    });
    if (fault) throw new Error('The connection is dropped.');
    return { message_id: posts.length };
  }

  const methods = {
    getMe: () => BOT,
    sendChatAction: () => true,
    answerCallbackQuery: () => true,
    sendMessage: (body) => post(body, parsed(body)),
    sendDocument: async (body) =>
      post(body, { file: { name: body.document.name, data: new Uint8Array(await body.document.arrayBuffer()) } }),
    editMessageText(body) {
      if (state.uneditable.includes(Number(body.chat_id))) throw FAULTS.outage;
      const [old, content] = [posts[body.message_id - 1], parsed(body)];
      if (old.text === content.text && !old.buttons) throw new Refusal(400, 'Bad Request: message is not modified');
      Object.assign(old, content, { buttons: undefined, edits: old.edits + 1 });
      return { message_id: body.message_id };
    },
    getFile({ file_id }) {
      if (!files.has(file_id)) throw new Refusal(400, 'Bad Request: file is too big');
      return { file_path: `documents/${file_id}` };
    },
    async getUpdates({ offset = 0, timeout = 0, allowed_updates }, gone: AbortSignal) {
      state.polling?.abort();
      const displaced = new AbortController();
      state.polling = displaced;
      state.updates = state.updates.filter(({ update_id }) => update_id >= offset);
      if (state.updates.length === 0 && timeout > 0) {
        await once(arrivals, 'update', { signal: AbortSignal.any([gone, displaced.signal]) }).catch(() => {});
      }
      state.updates = state.updates.filter((update) => allowed_updates.some((kind) => kind in update));
      if (!displaced.signal.aborted || gone.aborted) return state.updates;
      state.conflicts++;
      throw new Refusal(409, 'Conflict: terminated by other getUpdates request');
    },
  };

  const server = createServer(async (request, response) => {
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    try {
      const [, isFile, token, method] = /^(\/file)?\/bot([^/]+)\/(?:documents\/)?(.*)$/.exec(request.url);
      if (token !== TOKEN) throw new Refusal(401, 'Unauthorized');
      if (isFile) return void response.end(files.get(method));
      const type = request.headers['content-type'];
      const content = new Response(await buffer(request), { headers: { 'content-type': type } });
      const body = type.includes('json') ? await content.json() : Object.fromEntries(await content.formData());
      state.calls.push({ method, body, at: Date.now() });
      if (state.down && method !== 'getUpdates') throw FAULTS.outage;
      response.end(JSON.stringify({ ok: true, result: await methods[method](body, gone.signal) }));
    } catch (error) {
      if (!(error instanceof Refusal)) return void response.destroy();
      if (error === FAULTS.front_server) return void response.writeHead(error.status).end(error.message);
      const { status, message: description, parameters } = error;
      response.writeHead(status).end(JSON.stringify({ ok: false, error_code: status, description, parameters }));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const apiUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  const person = (id: number) => ({ id, is_bot: false, first_name: 'Ann', username: 'ann' });
  const placeOf = (chatId: number, thread?: number) => ({
    chat: { id: chatId, type: chatId < 0 ? 'supergroup' : 'private' },
    ...(thread && { message_thread_id: thread, is_topic_message: true }),
  });

  let lastWritten: { text: string };

  /** Returns the message, which `push` can deliver again. `fields` replaces any of it. */
  function write(text: string, { chat = USER, thread = undefined as number, user = USER, ...fields }: any = {}) {
    const message = { message_id: state.count + 1, from: person(user), ...placeOf(chat, thread), text, ...fields };
    push({ message });
    lastWritten = message;
    return message;
  }

  function upload(data: Uint8Array): string {
    const id = `file${files.size}`;
    files.set(id, data);
    return id;
  }

  /** `in` is the chat whose button is pressed. `chat` is where the press claims to come from. */
  async function click(
    label: string,
    { user = USER, chat = undefined as number, in: postedIn = undefined as number } = {},
  ): Promise<void> {
    const { markup, chat: where } = posts.findLast(
      (post) => post.buttons?.includes(label) && (!postedIn || post.chat.id === String(postedIn)),
    );
    const data = markup.find(({ text }) => text === label).callback_data;
    const message = placeOf(chat ?? Number(where.id), Number(where.thread));
    push({ callback_query: { id: `click${state.count}`, from: person(user), data, message } });
  }

  const standIn: StandIn = {
    userId: String(USER),
    adapter: (token = TOKEN) => createAdapter({ token, apiUrl, allowFrom: [] }),
    async say({ text, where, from, mention, file }: Said) {
      write(mention ? `@${BOT.username} ${text}` : text, {
        chat: where ? GROUP : USER,
        ...(where === 'thread' && { thread: TOPIC, reply_to_message: { from: BOT, forum_topic_created: {} } }),
        ...(from && { from: { ...person(9), is_bot: true } }),
        ...(file && { document: { file_id: upload(file.data), file_name: file.name, mime_type: file.mediaType } }),
      });
    },
    revise(text = lastWritten.text) {
      push({
        edited_message: { ...lastWritten, text: text.replace('@bot', `@${BOT.username}`), edit_date: state.count },
      });
    },
    posts: () => posts,
    codeShown: (from) =>
      state.calls
        .filter(({ method }) => method === 'sendMessage')
        .slice(from)
        .map(({ body }) =>
          parse(body.text, { blockTextElements: {} })
            .querySelectorAll('pre')
            .map(({ text }) => text),
        ),
    click,
    failNextSend: (fault) => void state.faults.push(fault),
    async close() {
      server.closeAllConnections();
      await once(server.close(), 'close');
    },
  };
  return { ...standIn, apiUrl, state, posted: posts, push, write, upload, click };
}

/** Reads a message as Telegram does, and refuses what it would. */
function parsed({ text: written, parse_mode }): Pick<Posted, 'text' | 'pings'> {
  const open: string[] = [];
  let [text, outsideCode, pings] = ['', '', false];
  for (const part of parse_mode === 'HTML' ? written.split(/(<[^<>]*>)/) : [written]) {
    const [, closes, tag] = (parse_mode && /^<(\/?)(\w+)/.exec(part)) || [];
    if (tag) {
      if (!TAGS.includes(tag) || (closes ? open.pop() !== tag : !open.push(tag))) throw FAULTS.markup;
      pings ||= part.includes('tg://user');
      continue;
    }
    if (parse_mode && /[<>]|&(?!(lt|gt|amp|quot);)/.test(part)) throw FAULTS.markup;
    outsideCode += open.includes('code') || open.includes('pre') ? ' ' : part;
    text += parse_mode
      ? part.replace(/&(\w+);/g, (_, name) => ({ lt: '<', gt: '>', amp: '&', quot: '"' })[name])
      : part;
  }
  if (open.length > 0) throw FAULTS.markup;
  if (!text.isWellFormed()) throw new Refusal(400, 'Bad Request: text must be encoded in UTF-8');
  if (text.trim() === '') throw new Refusal(400, 'Bad Request: message text is empty');
  if (text.length > 4096) throw new Refusal(400, 'Bad Request: message is too long');
  return { text, pings: pings || /(?<!\w)@\w{4}/.test(outsideCode) };
}
