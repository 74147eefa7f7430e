import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';

export const LOOPBACK = '127.0.0.1';

export interface Ports {
  grpc: number;
  ui: number;
}

/** Each wanted port if it is free, and otherwise, or for 0, any free one. Another process may still take it first. */
export async function choosePorts(wanted: Ports): Promise<Ports> {
  const [grpc, ui] = await Promise.all([reserve(wanted.grpc), reserve(wanted.ui)]);
  const ports = { grpc: (grpc.address() as AddressInfo).port, ui: (ui.address() as AddressInfo).port };
  await Promise.all([grpc, ui].map((listener) => once(listener.close(), 'close')));
  return ports;
}

export async function freePort(): Promise<number> {
  const listener = await reserve(0);
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), 'close');
  return port;
}

async function reserve(port: number): Promise<Server> {
  // The workers of a killed server keep calling its port, and an open connection would hold up the closing.
  const listener = createServer((socket) => socket.destroy());
  try {
    await once(listener.listen(port, LOOPBACK), 'listening');
    return listener;
  } catch (error) {
    if (port === 0) throw error;
    return reserve(0);
  }
}
