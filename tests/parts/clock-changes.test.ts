import type { CalendarSpecDescription, Range } from '@temporalio/client';
import { expect, test } from 'vitest';
import { clockChangeWarnings } from '../../src/service/clock-changes.js';

const NOW = Date.parse('2024-01-01T00:00:17Z');
const span = <Unit>(start: Unit, end = start): Range<Unit>[] => [{ start, end, step: 1 }];
const at = (hour: number, minute: number, more: Partial<CalendarSpecDescription> = {}): CalendarSpecDescription => ({
  second: span(0),
  minute: span(minute),
  hour: span(hour),
  dayOfMonth: span(1, 31),
  month: span('JANUARY', 'DECEMBER'),
  dayOfWeek: span('SUNDAY', 'SATURDAY'),
  year: [],
  ...more,
});

test.each([
  ['Europe/Oslo', at(2, 30), [/2024-03-31 .* skip 02:30, .* not happen/, /2024-10-27 .* repeat 02:30, .* twice/]],
  ['America/New_York', at(2, 0), [/2024-03-10 .* skip 02:00/]],
  ['America/New_York', at(1, 30), [/2024-11-03 .* repeat 01:30/]],
  ['Australia/Lord_Howe', at(2, 15), [/2024-10-06 .* skip 02:15/]],
  ['Australia/Lord_Howe', at(2, 30), []],
  ['Europe/Oslo', at(2, 30, { dayOfMonth: span(29), month: span('MARCH') }), [/2026-03-29/]],
  ['Europe/Oslo', at(3, 0), []],
  ['Europe/Oslo', at(2, 30, { dayOfWeek: span('MONDAY', 'FRIDAY') }), []],
  ['Europe/Oslo', at(0, 30, { hour: span(0, 23) }), []],
  ['Asia/Tokyo', at(2, 30), []],
])('timetable %#, in %s, is warned of the runs that a change of the clocks hits', (zone, calendar, expected) => {
  expect(clockChangeWarnings([calendar], zone, NOW)).toEqual(expected.map((words) => expect.stringMatching(words)));
});
