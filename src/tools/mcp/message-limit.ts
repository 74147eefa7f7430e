import type { JSONRPCMessage, RequestId } from '@modelcontextprotocol/sdk/types.js';

/** The most bytes that are read of one answer. */
export const MOST_MESSAGE_BYTES = 32 * 2 ** 20;

/** Stands in for an answer that is over the limit, so that only its own request fails. */
export function tooLarge(id: RequestId): JSONRPCMessage {
  const message = `Its answer is larger than ${MOST_MESSAGE_BYTES / 2 ** 20} MiB.`;
  return { jsonrpc: '2.0', id, error: { code: -32603, message } };
}
