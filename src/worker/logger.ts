/** One JSON log for the service and the Temporal SDK alike. */
import {
  DefaultLogger,
  IllegalStateError,
  type LogLevel,
  makeTelemetryFilterString,
  Runtime,
} from '@temporalio/worker';
import pino, { type Level, type Logger } from 'pino';
import type { LoadedConfig } from '../config/loaded.js';
import { redactor } from '../secrets/index.js';

const LEVELS: Record<LogLevel, Level> = { TRACE: 'trace', DEBUG: 'debug', INFO: 'info', WARN: 'warn', ERROR: 'error' };

/** Writes to `file`, or else to standard error. */
export function createLogger({ config, secrets }: LoadedConfig, file?: string): Logger {
  const options = {
    level: config.logLevel,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
    serializers: { error: pino.stdSerializers.err },
    // On the finished line, so that no field and no library can get round it.
    hooks: { streamWrite: redactor(secrets) },
  };
  const destination = pino.destination(file ? { dest: file, mkdir: true, mode: 0o600 } : 2);
  // A full disk must not take the worker down for the sake of its log.
  destination.on('error', () => {});
  return pino(options, destination);
}

/**
 * Sets up Temporal's runtime, unless that has been done. There is one for each process, so this is for a process that is
 * ours, and never for the library. With `metricsAddress`, the runtime serves the SDK's metrics there.
 */
export function logTemporalTo(logger: Logger, metricsAddress?: string): void {
  try {
    Runtime.install({
      logger: new DefaultLogger(logger.isLevelEnabled('debug') ? 'DEBUG' : 'INFO', ({ level, message, meta = {} }) => {
        const { taskToken: _, workflowId: session, ...rest } = meta;
        logger[LEVELS[level]]({ session, ...rest }, message);
      }),
      telemetryOptions: {
        logging: { filter: makeTelemetryFilterString({ core: 'WARN', other: 'ERROR' }), forward: {} },
        metrics: metricsAddress === undefined ? undefined : { prometheus: { bindAddress: metricsAddress } },
      },
      // The worker drains on its own terms.
      shutdownSignals: [],
    });
  } catch (error) {
    if (!(error instanceof IllegalStateError)) throw error;
  }
}
