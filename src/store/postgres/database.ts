/** The connections to PostgreSQL. Every failure leaves here as a `StoreError` that does not show the password. */
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import pg from 'pg';
import { errorCode } from '../../system/atomic-file.js';
import { DatabaseAway, StoreError } from '../errors.js';
import { blamesTransport, offersNoTls, readTlsOptions, tlsAdvice } from './tls.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** After this long without a byte, the server is asked on another connection whether it is working on the statement. */
const SILENCE_MS = 3000;
/** Ends even a statement that the server is working on. None of ours comes near it. */
const QUERY_TIMEOUT_MS = 120_000;
/** A connection that only listens is tried this often, since nothing else would show that it is dead. */
const PING_MS = 10_000;
const RECONNECT_MS = 250;

/** SQLSTATE classes: connection exception, too many connections, and the server stopping or starting. */
const AWAY = /^(08|53300|57P0)/;
const TOO_MANY_CONNECTIONS = '53300';
const DISK_FULL = '53100';
const CORRUPTED = /^XX00[12]$/;

/** A backend that waits for its client is not working: the bytes are being lost on the way. */
const IS_WORKING = `
  SELECT FROM pg_stat_activity
  WHERE starts_with(query, $1) AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'
  UNION ALL SELECT WHERE NOT current_setting('track_activities')::boolean`;

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

export class Database {
  /** Host, port and database, for messages. */
  readonly place: string;
  /** One for each transport that `sslmode` allows. The one that worked last comes first. */
  #pools: pg.Pool[];
  /** The connections that were made since one was last found silent. A failover leaves all older ones dead. */
  #trusted = new WeakSet<pg.PoolClient>();
  #closing: Promise<unknown> | undefined;

  constructor(url: string) {
    const { host, port, database, rest, transports } = parseUrl(url);
    this.place = `${host}:${port}/${database ?? ''}`;
    this.#pools = (host.startsWith('/') ? [false] : transports).map((ssl) =>
      new pg.Pool({
        connectionString: rest,
        ssl,
        fallback_application_name: 'perdure',
        connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
        query_timeout: QUERY_TIMEOUT_MS,
        keepAlive: true,
        allowExitOnIdle: true,
      })
        // Unheard, these events would end the process. The pool replaces the connection, and a query in flight fails.
        .on('error', () => {})
        .on('connect', (client) => this.#trusted.add(client.on('error', () => {}))),
    );
  }

  readonly query: Query = (text, values) => this.#withConnection((query) => query(text, values));

  transaction(work: (query: Query) => Promise<void>): Promise<void> {
    return this.#withConnection(async (query) => {
      // If this process loses the connection unnoticed, the server must still let go of the locks.
      await query(`BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'`);
      await work(query);
      await query('COMMIT');
    });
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
      const attempt = this.#unpooled(CONNECT_TIMEOUT_MS);
      let ping: NodeJS.Timeout | undefined;
      const subscribe = async (): Promise<void> => {
        await attempt.query(`LISTEN ${channel}`);
        ping = setTimeout(() => subscribe().catch(() => attempt.end()), PING_MS).unref();
      };
      client = attempt;
      attempt.on('notification', ({ payload }) => hear(payload));
      attempt.once('end', () => {
        clearTimeout(ping);
        if (!stopped) retry = setTimeout(connect, RECONNECT_MS);
      });
      try {
        await attempt.connect();
        await subscribe();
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

  async close(): Promise<void> {
    this.#closing ??= Promise.all(this.#pools.map((pool) => pool.end()));
    await this.#closing;
  }

  async #withConnection<T>(work: (query: Query) => Promise<T>): Promise<T> {
    const client = await this.#guard(() => this.#connect());
    try {
      const result = await work((text, values) => this.#guard(() => this.#run(client, text, values)));
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls a transaction back.
      client.release(true);
      throw error;
    }
  }

  async #connect(): Promise<pg.PoolClient> {
    let failure: unknown;
    for (const pool of this.#pools) {
      try {
        const client = await this.#trustedFrom(pool);
        this.#pools = [pool, ...this.#pools.filter((other) => other !== pool)];
        return client;
      } catch (error) {
        if (!blamesTransport(error)) throw error;
        if (failure === undefined || offersNoTls(failure)) failure = error;
      }
    }
    throw failure;
  }

  async #trustedFrom(pool: pg.Pool): Promise<pg.PoolClient> {
    for (;;) {
      const client = await pool.connect();
      if (this.#trusted.has(client)) return client;
      client.release(true);
      client.connection.stream.destroy();
    }
  }

  /** A slow statement and a dead connection are equally silent, and only the server can tell them apart. */
  async #run<Row>(client: pg.PoolClient, text: string, values?: unknown[]): Promise<Row[]> {
    // The backend's process id would not do: a pooler makes up its own.
    const tag = `/* ${randomUUID()} */`;
    const socket = client.connection.stream as Socket;
    let isPending = true;
    const checkOnServer = async (): Promise<void> => {
      const { bytesRead } = socket;
      const isWorking = await this.#isWorkingOn(tag);
      if (!isPending) return;
      if (isWorking || socket.bytesRead > bytesRead) return void socket.setTimeout(SILENCE_MS);
      this.#trusted = new WeakSet();
      socket.destroy(new Error('the connection went silent'));
    };
    socket.setTimeout(SILENCE_MS).on('timeout', checkOnServer);
    try {
      return (await client.query(tag + text, values)).rows;
    } finally {
      isPending = false;
      socket.setTimeout(0).off('timeout', checkOnServer);
    }
  }

  async #isWorkingOn(tag: string): Promise<boolean> {
    const client = this.#unpooled(2 * SILENCE_MS);
    try {
      await client.connect();
      return (await client.query(IS_WORKING, [tag])).rows.length > 0;
    } catch (error) {
      return errorCode(error) === TOO_MANY_CONNECTIONS;
    } finally {
      await client.end();
    }
  }

  #unpooled(timeoutMs: number): pg.Client {
    const timeouts = { connectionTimeoutMillis: timeoutMs, query_timeout: timeoutMs };
    const client = new pg.Client({ ...this.#pools[0]?.options, ...timeouts });
    return client.on('error', () => void client.end());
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
    const advice = tlsAdvice(cause);
    if (advice)
      return new StoreError(`TLS to PostgreSQL at ${this.place} failed: ${reason}. ${advice}`, false, { cause });
    if (!(cause instanceof pg.DatabaseError) || AWAY.test(code)) {
      return new DatabaseAway(`PostgreSQL at ${this.place} cannot be reached: ${reason}`, false, { cause });
    }
    const problem = code === DISK_FULL ? 'has a full disk' : 'reports';
    return new StoreError(`PostgreSQL at ${this.place} ${problem}: ${reason}`, CORRUPTED.test(code), { cause });
  }
}

function parseUrl(url: string): Pick<pg.Client, 'host' | 'port' | 'database'> & ReturnType<typeof readTlsOptions> {
  // An @ after the host is the sign of an unescaped password, part of which would be taken for the host or database.
  if (/^postgres(ql)?:\/\/[^/?#]*(\/[^?#@]*)?(\?([^=@]*=.*)?)?$/.test(url)) {
    const { rest, transports } = readTlsOptions(url);
    try {
      const { host, port, database } = new pg.Client({ connectionString: rest, ssl: transports[0] });
      return { host, port, database, rest, transports };
    } catch {
      // The error may quote the URL, and so the password.
    }
  }
  throw new StoreError(
    "The store's URL must look like postgres://user:password@host:5432/database, with any of / ? # @ % in the " +
      'password percent-encoded.',
    true,
  );
}
