/** One connection in Socket Mode. The SDK speaks the protocol and minds the pings, but neither retries nor reconnects. */
import { type Logger, LogLevel, SocketModeClient } from '@slack/socket-mode';
import { z } from 'zod';
import type { SlackSettings } from '../../config/channels.js';
import { messageOf } from '../../policy/text.js';
import { ChannelError } from '../adapter.js';
import { PATIENCE_MS, pause } from './api.js';

/** The SDK's own 5 s would take a busy moment of this process for silence. */
const SILENCE_MS = 15_000;
/** Slack replaces each connection every few hours. That is no failure, so the next one is made with no backoff. */
const REFRESH = /^(warning|refresh_requested)$/;

const farewell = z.object({ type: z.literal('disconnect'), reason: z.string().default('no reason') });

export interface Envelope {
  body: unknown;
  ack(): Promise<void>;
}

export class Connection extends SocketModeClient {
  readonly #over: AbortController;

  /** It aborts `over` with the reason if it is lost. */
  constructor({ appToken, apiUrl }: SlackSettings, over: AbortController) {
    super({
      appToken,
      autoReconnectEnabled: false,
      clientPingTimeout: SILENCE_MS,
      logger: loggerFor((warning) => {
        // The SDK tells only its log that the pings have stopped.
        if (/^A p[io]ng wasn't received/.test(warning)) over.abort(new Error('The connection to Slack went silent.'));
      }),
      clientOptions: {
        slackApiUrl: apiUrl.replace(/\/*$/, '/'),
        retryConfig: { retries: 0 },
        rejectRateLimitedCalls: true,
        requestInterceptor: (request) => Object.assign(request, { signal: over.signal }),
      },
    });
    this.#over = over;
    this.on('error', (error) => over.abort(translated(error)));
    // Deferred, since the SDK reports an error only after the end that it caused.
    this.on('disconnected', () => queueMicrotask(() => over.abort(new Error('The connection to Slack ended.'))));
  }

  /** Resolves once events can arrive. The SDK would wait for ever for a socket that does not open. */
  async open(): Promise<void> {
    const deadline = setTimeout(() => this.#over.abort(new Error('Slack did not open a connection.')), PATIENCE_MS);
    this.#over.signal.addEventListener('abort', () => clearTimeout(deadline));
    await this.start().catch((error: unknown) => {
      throw translated(error);
    });
    clearTimeout(deadline);
  }

  protected override async onWebSocketMessage(
    ...frame: Parameters<SocketModeClient['onWebSocketMessage']>
  ): Promise<void> {
    try {
      await super.onWebSocketMessage(...frame);
      // The SDK would wait for the socket to close, which Slack may leave open.
      const reason = farewell.safeParse(JSON.parse(String(frame[0]))).data?.reason;
      if (reason === undefined) return;
      const retryAfterMs = REFRESH.test(reason) ? 1 : undefined;
      this.#over.abort(new ChannelError(`The connection to Slack ended: ${reason}.`, { retryAfterMs }));
    } catch {
      // The SDK throws, where nothing can catch it, at an envelope without an event, such as the notice of a rate limit.
    }
  }
}

/** The SDK's errors hold the request, with its token, so only their words are kept. */
function translated(error: unknown): Error {
  const { retryAfter } = Object(error);
  if (retryAfter !== undefined) return pause(retryAfter);
  return new Error(`The connection to Slack failed: ${error ? messageOf(error) : 'it was closed at once'}`);
}

/** It writes nothing. The SDK's own would print to the console, where no secret is masked. */
function loggerFor(warn: (warning: string) => void): Logger {
  const drop = (): void => {};
  return { debug: drop, info: drop, warn, error: drop, setLevel: drop, setName: drop, getLevel: () => LogLevel.WARN };
}
