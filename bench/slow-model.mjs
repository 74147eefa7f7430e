// A script whose replies take time, with a clock on the endpoint's side of the wire.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { callFor } from './baselines.mjs';
import { now } from './rig.mjs';

const PIECES = 250;
const PIECE = 'and so it goes. ';
const REQUESTS = 'http.server.request.start';

/** It notes `gaps` from the end of a reply to its job's next request, and `lags` from a piece to its watcher. */
export function slowModel(replySeconds) {
  const responses = new WeakMap();
  const noteResponse = ({ request, response }) => responses.set(request.headers, response);
  subscribe(REQUESTS, noteResponse);
  const jobs = new Map();
  const jobNamed = (name) => jobs.get(name) ?? jobs.set(name, { sent: [], replies: 0 }).get(name);
  let noted = { gaps: [], lags: [] };

  function script({ body, headers }) {
    const job = jobNamed(/job-\w+/.exec(JSON.stringify(body.messages[0]))[0]);
    if (job.ended) noted.gaps.push(now() - job.ended);
    const response = responses.get(headers).once('finish', () => Object.assign(job, { ended: now() }));
    const write = response.write.bind(response);
    response.write = (frame) => {
      if (frame.includes('text_delta')) job.sent.push(now());
      return write(frame);
    };
    const stream = { chunk: PIECE.length, delayMs: (replySeconds * 1000) / PIECES };
    return { text: PIECE.repeat(PIECES), ...callFor(job.replies++), stream };
  }

  async function watch(name, events) {
    const { sent } = jobNamed(name);
    let pieces = 0;
    for await (const { type, text } of events) {
      if (type !== 'delta') continue;
      for (const end = pieces + text.length / PIECE.length; pieces < end; pieces++)
        noted.lags.push(now() - sent[pieces]);
    }
  }

  /** Returns what was noted so far, and begins anew. */
  function reset() {
    const soFar = noted;
    noted = { gaps: [], lags: [] };
    return soFar;
  }
  return { script, watch, reset, close: () => unsubscribe(REQUESTS, noteResponse) };
}
