/** The `serve` section of the config: where the HTTP API listens, who may use it, and how much. */
import { z } from 'zod';

/** Each role may do all that those before it may. */
export const ROLES = ['read', 'send', 'approve'] as const;
export type Role = (typeof ROLES)[number];

export const SHORTEST_TOKEN = 16;
/** What a header can carry. */
export const TOKEN_TEXT = /^[!-~]+$/;

const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i;
const count = z.int().positive();

const grant = z.strictObject({
  token: z
    .string()
    .min(SHORTEST_TOKEN)
    .regex(TOKEN_TEXT, 'expected printable ASCII with no spaces')
    .describe('Give it as a variable reference.'),
  role: z.enum(ROLES).describe('`send` may also read, and `approve` may do everything.'),
});

const limits = z.strictObject({
  bodyBytes: count.default(1_048_576).describe('The largest body of any request but a message.'),
  uploadBytes: count.default(33_554_432).describe('The largest body of a message, with its attachments in base64.'),
  openStreams: count.default(1000).describe('Event streams and waits for a result that one server holds open.'),
  requestsPerMinute: count.default(3000).describe('Requests that one token may make to one server.'),
});

export const serveSettings = z.strictObject({
  address: z
    .string()
    .refine((address) => parseAddress(address) !== undefined, 'expected HOST:PORT, such as 127.0.0.1:8710')
    .default('127.0.0.1:8710')
    .describe('`host:port` for the API and the console.'),
  tokens: z
    .record(z.string().min(1).max(200), grant)
    .refine(
      (grants) => new Set(Object.values(grants).map(({ token }) => token)).size === Object.keys(grants).length,
      'expected a different token for each name',
    )
    .default({})
    .describe('Tokens by name. The transcript records the name.'),
  allowedHosts: z
    .array(z.string().regex(/^[\w.-]+$/, 'expected a host name with no scheme or port, such as agents.example.com'))
    .default([])
    .describe('Names by which the server may be reached, besides `localhost` and IP addresses.'),
  temporalUiUrl: z
    .url({ protocol: /^https?$/ })
    .optional()
    .describe("Where browsers reach the Temporal UI, for links to it. Default: the embedded server's."),
  limits: limits.prefault({}),
});

export type ServeSettings = z.output<typeof serveSettings>;

export function parseAddress(address: string): { host: string; port: number } | undefined {
  const [, ipv6, name, port] = ADDRESS.exec(address) ?? [];
  const host = ipv6 ?? name;
  return host !== undefined && Number(port) <= 65_535 ? { host, port: Number(port) } : undefined;
}
