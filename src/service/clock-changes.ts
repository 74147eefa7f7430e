/** Temporal matches a timetable against the wall clock: a time that is skipped never fires, and a repeated one fires twice. */
import { type CalendarSpecDescription, DAYS_OF_WEEK, MONTHS, type Range } from '@temporalio/client';

const MINUTE = 60_000;
const DAY = 86_400_000;
/** Long enough for a date to fall on every day of the week. */
const DAYS_AHEAD = 12 * 366;

/** The wall-clock times from `start` up to `end`, written as if they were UTC. */
interface ClockChange {
  kind: 'skipped' | 'repeated';
  start: number;
  end: number;
}

/** Names the first run after `now` that is lost, and the first that is doubled. */
export function clockChangeWarnings(calendars: CalendarSpecDescription[], timeZone: string, now: number): string[] {
  // What fires in every hour keeps its pace through a change.
  const hours = Array.from({ length: 24 }, (_, hour) => hour);
  const atSetHours = calendars.filter((calendar) => !hours.every((hour) => covers(calendar.hour, hour)));
  const warnings = new Map<ClockChange['kind'], string>();
  for (const { kind, start, end } of clockChanges(timeZone, now)) {
    for (let time = start; time < end && !warnings.has(kind); time += MINUTE) {
      const date = new Date(time);
      if (!atSetHours.some((calendar) => firesAt(calendar, date))) continue;
      const [day, clock] = date.toISOString().slice(0, 16).split('T');
      const [change, effect] = kind === 'skipped' ? ['skip', 'will not happen'] : ['repeat', 'will happen twice'];
      warnings.set(
        kind,
        `On ${day} the clocks in ${timeZone} ${change} ${clock}, so that run ${effect}. Choose another hour, or UTC.`,
      );
    }
  }
  return [...warnings.values()];
}

function* clockChanges(timeZone: string, now: number): Generator<ClockChange> {
  const offsetAt = offsetsOf(timeZone);
  const first = Math.ceil(now / MINUTE) * MINUTE;
  for (let week = first; week < first + DAYS_AHEAD * DAY; week += 7 * DAY) {
    let [low, high] = [week, week + 7 * DAY];
    const [before, after] = [offsetAt(low), offsetAt(high)];
    if (before === after) continue;
    while (high - low > MINUTE) {
      const middle = low + Math.floor((high - low) / MINUTE / 2) * MINUTE;
      if (offsetAt(middle) === before) low = middle;
      else high = middle;
    }
    const kind = after > before ? 'skipped' : 'repeated';
    yield { kind, start: high + Math.min(before, after), end: high + Math.max(before, after) };
  }
}

/** In milliseconds. A zone that the server knows and Node does not, such as `Local`, is taken to have no changes. */
function offsetsOf(timeZone: string): (time: number) => number {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    return () => 0;
  }
  return (time) => {
    const [, sign, hours = 0, minutes = 0] = /GMT(\D)(\d+):(\d+)/.exec(format.format(time)) ?? [];
    return (sign === '+' ? 1 : -1) * (Number(hours) * 60 + Number(minutes)) * MINUTE;
  };
}

function firesAt({ minute, hour, dayOfMonth, month, dayOfWeek, year }: CalendarSpecDescription, date: Date): boolean {
  return (
    covers(minute, date.getUTCMinutes()) &&
    covers(hour, date.getUTCHours()) &&
    covers(dayOfMonth, date.getUTCDate()) &&
    covers(numbered(month, MONTHS), date.getUTCMonth()) &&
    covers(numbered(dayOfWeek, DAYS_OF_WEEK), date.getUTCDay()) &&
    (year.length === 0 || covers(year, date.getUTCFullYear()))
  );
}

function numbered<Name>(ranges: Range<Name>[], names: readonly Name[]): Range<number>[] {
  return ranges.map(({ start, end, step }) => ({ start: names.indexOf(start), end: names.indexOf(end), step }));
}

/** Temporal leaves `end` and `step` at 0 for a single value. */
function covers(ranges: Range<number>[], value: number): boolean {
  return ranges.some(
    ({ start, end, step }) => value >= start && value <= Math.max(start, end) && (value - start) % (step || 1) === 0,
  );
}
