import { perdureHome } from '../../config/home.js';
import { stopServer } from '../../worker/temporal-server/server.js';
import { say } from '../terminal/print.js';

export async function down(): Promise<void> {
  const stopped = await stopServer(perdureHome(process.env));
  say(stopped ? 'Stopped the Temporal server. Sessions are kept.' : 'The embedded Temporal server is not running.');
}
