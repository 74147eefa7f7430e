/** The connections to PostgreSQL. Every failure leaves here as a `StoreError` that does not show the password. */
import pg from 'pg';
import { errorCode } from '../../host/atomic-file.js';
import { DatabaseAway, StoreError } from '../errors.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** Ends the wait on a connection whose other end has vanished. No statement of ours comes near it. */
const QUERY_TIMEOUT_MS = 120_000;
const RECONNECT_MS = 250;

/** SQLSTATE classes: connection exception, too many connections, and the server stopping or starting. */
const AWAY = /^(08|53300|57P0)/;
const DISK_FULL = '53100';
const CORRUPTED = /^XX00[12]$/;

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

export class Database {
  /** Host, port and database, for messages. */
  readonly place: string;
  readonly #config: pg.ClientConfig;
  readonly #pool: pg.Pool;
  #closing: Promise<void> | undefined;

  constructor(url: string) {
    this.#config = {
      connectionString: url,
      fallback_application_name: 'perdure',
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: QUERY_TIMEOUT_MS,
      keepAlive: true,
    };
    this.place = describe(url);
    this.#pool = new pg.Pool({ ...this.#config, allowExitOnIdle: true });
    // Unheard, these events would end the process. The pool replaces the connection, and a query in flight fails.
    this.#pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  readonly query: Query = (text, values) => this.#guard(async () => (await this.#pool.query(text, values)).rows);

  async transaction(work: (query: Query) => Promise<void>): Promise<void> {
    const client = await this.#guard(() => this.#pool.connect());
    const query: Query = (text, values) => this.#guard(async () => (await client.query(text, values)).rows);
    try {
      await query('BEGIN');
      await work(query);
      await query('COMMIT');
      client.release();
    } catch (error) {
      // Closing the connection rolls back.
      client.release(true);
      throw error;
    }
  }

  /** Never throws, since a listener must cope with lost notifications anyway. */
  async notify(channel: string, payloads: string[]): Promise<void> {
    const query = 'SELECT pg_notify($1, payload) FROM unnest($2::text[]) AS payload';
    await this.query(query, [channel, [...new Set(payloads)]]).catch(() => {});
  }

  /** Listens until the returned function is called. After each connection `hear` gets no payload: some may be lost. */
  listen(channel: string, hear: (payload?: string) => void): () => void {
    let client: pg.Client;
    let retry: NodeJS.Timeout | undefined;
    let stopped = false;
    const connect = async (): Promise<void> => {
      const attempt = new pg.Client(this.#config);
      client = attempt;
      attempt.on('notification', ({ payload }) => hear(payload)).on('error', () => void attempt.end());
      attempt.once('end', () => {
        if (!stopped) retry = setTimeout(connect, RECONNECT_MS);
      });
      try {
        await attempt.connect();
        await attempt.query(`LISTEN ${channel}`);
        hear();
      } catch {
        await attempt.end();
      }
    };
    void connect();
    return () => {
      stopped = true;
      clearTimeout(retry);
      void client.end();
    };
  }

  close(): Promise<void> {
    this.#closing ??= this.#pool.end();
    return this.#closing;
  }

  async #guard<T>(operation: () => Promise<T>): Promise<T> {
    try {
      return await operation();
    } catch (error) {
      throw this.#failure(error);
    }
  }

  #failure(cause: unknown): StoreError {
    const code = errorCode(cause) ?? '';
    // A refusal on both IPv4 and IPv6 comes with a code and no message.
    const reason = (cause instanceof Error && cause.message) || code;
    if (!(cause instanceof pg.DatabaseError) || AWAY.test(code)) {
      return new DatabaseAway(`PostgreSQL at ${this.place} cannot be reached: ${reason}`, false, { cause });
    }
    const problem = code === DISK_FULL ? 'has a full disk' : 'reports';
    return new StoreError(`PostgreSQL at ${this.place} ${problem}: ${reason}`, CORRUPTED.test(code), { cause });
  }
}

function describe(url: string): string {
  // An @ after the host is the sign of an unescaped password, part of which would be taken for the host or database.
  if (/^postgres(ql)?:\/\/[^/?#]*(\/[^?#@]*)?(\?([^=@]*=.*)?)?$/.test(url)) {
    try {
      const { host, port, database } = new pg.Client({ connectionString: url });
      return `${host}:${port}/${database ?? ''}`;
    } catch (error) {
      // Only a certificate file's absence is safe to tell: other errors may quote the URL.
      if (error instanceof Error && 'path' in error) {
        throw new StoreError(`The store's URL names a file that cannot be read: ${error.path}`, true);
      }
    }
  }
  throw new StoreError(
    "The store's URL must look like postgres://user:password@host:5432/database, with any of / ? # @ % in the " +
      'password percent-encoded.',
    true,
  );
}
