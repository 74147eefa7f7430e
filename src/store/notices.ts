/** Notices between the processes that share a store. One says only "look now", so it may be lost or come twice. */

/** Starts to report the keys of notices, or no key for "any of them". Returns the way to stop. */
export type Watch = (hear: (key?: string) => void) => () => void;

/** Who in this process waits for which notice. The watch lasts until `close`, since listeners come with every step. */
export class Listeners {
  readonly #byKey = new Map<string, Set<() => void>>();
  #stopWatching: (() => void) | undefined;

  constructor(private readonly watch: Watch) {}

  add(key: string, listener: () => void): () => void {
    this.#stopWatching ??= this.watch((heard) => this.#tell(heard));
    const listeners = this.#byKey.get(key) ?? new Set();
    this.#byKey.set(key, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#byKey.delete(key);
    };
  }

  close(): void {
    this.#stopWatching?.();
    // A listener that comes late must not begin a watch that nobody would end.
    this.#stopWatching = () => {};
  }

  #tell(key?: string): void {
    for (const topic of key === undefined ? this.#byKey.keys() : [key]) {
      for (const listener of this.#byKey.get(topic) ?? []) listener();
    }
  }
}
