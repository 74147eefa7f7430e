// Probes run on a release to record it, and on the present code to compare.
import { buffer } from 'node:stream/consumers';
import { sha256 } from '../checksums.mjs';

/** All that a client can read from a store, by session id. */
export async function readStore(client) {
  const sessions = {};
  for (const summary of await client.list()) {
    const { id } = summary;
    const transcript = await client.transcript(id);
    const events = [];
    for await (const event of client.events(id)) events.push(event);
    const data = {};
    for (const ref of new Set(JSON.stringify(transcript).match(/data_[0-9a-f]{24}/g))) {
      data[ref] = sha256(await buffer(await client.data(id, ref)));
    }
    sessions[id] = { summary, transcript, events, data, result: await client.result(id) };
  }
  return JSON.parse(JSON.stringify(sessions));
}

/** What a request carries over from earlier turns. Where the cache markers go is free to change. */
export function carriedOver({ system, tools, messages }) {
  const earlier = { system, tools: tools.map(({ name }) => name), messages: messages.slice(0, -1) };
  return JSON.parse(JSON.stringify(earlier, (key, value) => (key === 'cache_control' ? undefined : value)));
}
