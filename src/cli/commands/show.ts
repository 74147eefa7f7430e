import { transcriptOf } from '../../client/transcripts.js';
import type { ConfigFlags } from '../flags.js';
import { openLocal } from '../local.js';
import { printJson, say } from '../terminal/print.js';
import { printTranscript } from '../terminal/transcript.js';
import { adviceFor, summaryOf } from './shared/states.js';
import { storedSession } from './shared/target.js';

export async function show(id: string | undefined, flags: ConfigFlags & { json?: boolean }): Promise<void> {
  const local = await openLocal(flags);
  const record = await storedSession(local.store, id);
  const [summary, entries] = await Promise.all([summaryOf(local, record), transcriptOf(local.store, record)]);
  if (flags.json) {
    const recoveries = entries.flatMap((entry) => (entry.kind === 'turn_end' ? entry.end.recoveries : []));
    return printJson({ ...summary, recoveries, entries });
  }
  printTranscript({ ...record, state: summary.state }, entries);
  const advice = adviceFor(summary);
  if (advice) say(advice);
}
