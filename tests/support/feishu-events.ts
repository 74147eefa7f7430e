/** Feishu's side of the WebSocket: events in protobuf frames, each repeated until it is acknowledged. */
import protobuf from 'protobufjs';
import type { WebSocket } from 'ws';

const Frame = protobuf
  .parse(`syntax = "proto2";
    message Header { required string key = 1; required string value = 2; }
    message Frame {
      required uint64 SeqID = 1; required uint64 LogID = 2; required int32 service = 3; required int32 method = 4;
      repeated Header headers = 5; optional bytes payload = 8;
    }`)
  .root.lookupType('Frame');
const METHOD = { control: 0, data: 1 };

export class FeishuEvents {
  /** By event id. They come again on the next connection. */
  readonly unacknowledged = new Map<string, Uint8Array>();
  answersPings = true;
  #socket: WebSocket | undefined;
  #count = 0;

  accept(socket: WebSocket): void {
    socket.on('message', (bytes: Buffer) => {
      const { method, headers, payload } = Frame.toObject(Frame.decode(bytes));
      if (method === METHOD.control) {
        if (this.answersPings) socket.send(frame(METHOD.control, { type: 'pong' }, { PingInterval: 120 }));
      } else if (JSON.parse(String(payload)).code === 200) {
        this.unacknowledged.delete(headers.find(({ key }: { key: string }) => key === 'message_id').value);
      }
    });
    // The SDK misses a frame that comes with the handshake. Feishu would repeat it on a timer; this waits for a ping.
    socket.once('message', () => {
      for (const bytes of this.unacknowledged.values()) socket.send(bytes);
      this.#socket = socket;
    });
  }

  push(event_type: string, event: object): void {
    const event_id = `event-${++this.#count}`;
    const headers = { type: 'event', message_id: event_id, sum: '1', seq: '0' };
    const bytes = frame(METHOD.data, headers, { schema: '2.0', header: { event_id, event_type }, event });
    this.unacknowledged.set(event_id, bytes);
    this.#socket?.send(bytes, () => {});
  }
}

function frame(method: number, fields: Record<string, string>, body: object): Uint8Array {
  const headers = Object.entries(fields).map(([key, value]) => ({ key, value }));
  return Frame.encode({
    SeqID: 0,
    LogID: 0,
    service: 1,
    method,
    headers,
    payload: Buffer.from(JSON.stringify(body)),
  }).finish();
}
