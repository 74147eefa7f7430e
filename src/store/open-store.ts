import { openFileStore } from './files/file-store.js';
import type { Store } from './store.js';

interface StoreLocation {
  home: string;
  /** The Temporal namespace. No two share any data. */
  namespace: string;
  /** A `postgres://` URL. Without one, the store is files under `home`. */
  url?: string;
}

/** Creates the store, or brings it up to this version's format. Refuses one of a newer format. */
export async function openStore({ home, namespace, url }: StoreLocation): Promise<Store> {
  if (!url) return openFileStore(home, namespace);
  const { openPostgresStore } = await import('./postgres/postgres-store.js');
  return openPostgresStore(url, namespace);
}
