/** Notices over LISTEN and NOTIFY. Followers of feeds also say there, again and again, which feeds they watch. */
import { Listeners } from '../notices.js';
import type { Database } from './database.js';

const CHANNEL = 'perdure_notices';
/** Begins a payload that names a watched feed. Those of notices begin with a namespace's key. */
const WATCHING = '?';
const RENEW_MS = 5000;
const LEASE_MS = 3 * RENEW_MS;

export class NoticeChannel {
  readonly listeners: Listeners;
  /** The feeds that this process watches, once for each follower. */
  readonly #own = new Set<{ key: string }>();
  #renewing?: NodeJS.Timeout;
  /** When each feed that any process watches was last named, oldest first. */
  readonly #named = new Map<string, number>();
  #listeningSince = 0;

  constructor(private readonly database: Database) {
    this.listeners = new Listeners((hear) =>
      database.listen(CHANNEL, (payload) => {
        if (payload === undefined) this.#listeningSince = Date.now();
        if (payload?.startsWith(WATCHING)) this.#note(payload.slice(WATCHING.length));
        else hear(payload);
      }),
    );
  }

  send(key: string): Promise<void> {
    return this.database.notify(CHANNEL, [key]);
  }

  /** Tells every worker that the feed is watched, until `signal` aborts or the returned function is called. */
  watch(key: string, signal: AbortSignal): () => void {
    if (signal.aborted) return () => {};
    const follower = { key };
    const name = (followers: { key: string }[]): Promise<void> =>
      this.database.notify(
        CHANNEL,
        followers.map((one) => WATCHING + one.key),
      );
    this.#own.add(follower);
    this.#renewing ??= setInterval(() => name([...this.#own]), RENEW_MS).unref();
    void name([follower]);
    const leave = (): void => {
      signal.removeEventListener('abort', leave);
      this.#own.delete(follower);
      if (this.#own.size > 0) return;
      clearInterval(this.#renewing);
      this.#renewing = undefined;
    };
    // A reader that has aborted may never ask for the next event, and then no `finally` of its runs.
    signal.addEventListener('abort', leave);
    return leave;
  }

  /** A new connection has missed what followers said before it, so every feed counts until they have said it again. */
  isWatched(key: string): boolean {
    return Date.now() - this.#listeningSince < RENEW_MS || this.#isLeased(key);
  }

  close(): void {
    clearInterval(this.#renewing);
    this.listeners.close();
  }

  #isLeased(key: string): boolean {
    return Date.now() - (this.#named.get(key) ?? 0) < LEASE_MS;
  }

  #note(key: string): void {
    this.#named.delete(key);
    this.#named.set(key, Date.now());
    for (const oldest of this.#named.keys()) {
      if (this.#isLeased(oldest)) break;
      this.#named.delete(oldest);
    }
  }
}
