import { z } from 'zod';
import type { Waking } from '../../contract/waiting.js';
import { durationLabel, timeLabel } from '../../policy/labels.js';
import { oneLine } from '../../policy/text.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { ParkingTool } from '../tool.js';

const WHY: Record<Waking['cause'], string> = {
  timer: 'The wait is over',
  message: 'Woken early by a message',
  command: 'Woken early because a background command has ended',
  subagent: 'Woken early by a subagent',
};

export function waitTool(maxSeconds: number): ParkingTool<{ seconds: number; reason?: string }> {
  const seconds = z.number().positive().max(maxSeconds, `one wait may last ${maxSeconds} seconds at most`);
  return {
    name: 'Wait',
    description:
      'Sleeps at no cost, for seconds or weeks. A message, or the end of a background command or subagent, wakes you early. Prefer it to polling or sleep.',
    input: strictInput({ seconds, reason: z.string().optional() }),
    parallel: false,
    leavesFilesAlone: true,
    waits: (_, outcome) => outcome === 'done',
    access: () => ({ kind: 'session' }),
    park: (input, { services }) => ({
      kind: 'wait',
      seconds: input.seconds,
      reason: input.reason ? oneLine(services.redact(input.reason), 200) : undefined,
    }),
    resume: (_input, { waking }) =>
      waking && {
        text: `${WHY[waking.cause]}, after ${durationLabel(waking.at - waking.since)}. It is now ${timeLabel(waking.at)}.`,
      },
    stop: async () => ({ outcome: 'interrupted', text: `The wait was interrupted at ${timeLabel(Date.now())}.` }),
  };
}
