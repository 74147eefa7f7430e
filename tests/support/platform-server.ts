/** What a chat platform's stand-in is built on: HTTP and WebSocket on one loopback port. */
import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { serve } from '@hono/node-server';
import type { Hono } from 'hono';
import { type WebSocket, WebSocketServer } from 'ws';

export interface PlatformServer {
  url: string;
  sockets: Set<WebSocket>;
  close(): Promise<void>;
}

export async function servePlatform(app: Hono, onSocket: (socket: WebSocket) => void): Promise<PlatformServer> {
  const server = serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0, overrideGlobalObjects: false }) as Server;
  const { clients: sockets } = new WebSocketServer({ server }).on('connection', onSocket);
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    sockets,
    async close() {
      for (const socket of sockets) socket.terminate();
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
