import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { printJson, say } from '../terminal/print.js';
import { printTranscript } from '../terminal/transcript.js';
import { adviceFor, summaryOf } from './shared/states.js';
import { storedSession } from './shared/target.js';

export async function show(id: string | undefined, flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const service = await openService(flags);
  const record = await storedSession(service, id);
  const [summary, entries] = await Promise.all([summaryOf(service, record.id), service.transcript(record.id)]);
  if (flags.json) {
    const recoveries = entries.flatMap((entry) => (entry.kind === 'turn_end' ? entry.end.recoveries : []));
    return printJson({ ...summary, recoveries, entries });
  }
  printTranscript({ ...record, state: summary.state }, entries);
  const advice = adviceFor(summary);
  if (advice) say(advice);
}
