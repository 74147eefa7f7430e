/** An adapter that is listening, and all that it has handed over. */
import { onTestFinished } from 'vitest';
import type { ChannelAdapter, ChatMessage, Click } from '../../src/channels/adapter.js';

export const PATIENCE = { timeout: 20_000, interval: 10 };

export interface Listening {
  events: (ChatMessage | Click)[];
  bookmark: string | undefined;
  saves: number;
  /** While set, nothing can be stored. */
  refusing: boolean;
  /** The error with which `listen` ended, if any. */
  ended: Promise<unknown>;
  hangUp(): Promise<unknown>;
}

export function listening(adapter: ChannelAdapter, bookmark?: string): Promise<Listening> {
  const over = new AbortController();
  onTestFinished(() => over.abort());
  return new Promise((resolve, reject) => {
    const listener = {
      bookmark,
      connected: () => resolve(state),
      async receive(event: ChatMessage | Click) {
        if (state.refusing) throw new Error('Temporal is away.');
        state.events.push(event);
      },
      saveBookmark(saved: string) {
        state.bookmark = saved;
        state.saves++;
      },
    };
    const ended = adapter.listen(listener, over.signal).catch((error: unknown) => error);
    const hangUp = (): Promise<unknown> => {
      over.abort();
      return ended;
    };
    const state: Listening = { events: [], bookmark, saves: 0, refusing: false, ended, hangUp };
    void ended.then(reject);
  });
}
