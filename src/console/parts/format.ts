/** Figures and times as a person reads them. */
import { type Cost, costText } from '../../policy/labels.js';
import { grouped } from '../../policy/text.js';

/** An amount above zero never reads as zero. */
export function dollars(cost: Cost): string {
  const amount = cost.costUsd;
  const decimals = amount > 0 && amount < 0.1 ? Math.min(Math.max(3, Math.ceil(-Math.log10(amount))), 20) : 2;
  return costText(cost, decimals);
}

export function compact(count: number): string {
  return count.toLocaleString('en', { notation: 'compact', maximumFractionDigits: 1 });
}

export function plural(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function ago(time: number): string {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return 'now';
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h`;
  return new Date(time).toLocaleDateString(undefined, { month: 'short', day: 'numeric' });
}

/** In the reader's time zone, which it names, since a timetable may be written in another. */
export function moment(time: string): string {
  const date = new Date(time);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : 'numeric';
  const day = { weekday: 'short', year, month: 'short', day: 'numeric' } as const;
  return date.toLocaleString(undefined, { ...day, hour: 'numeric', minute: '2-digit', timeZoneName: 'short' });
}
