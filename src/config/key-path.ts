/** Reaching into JSON values by path. */

import { isObject, type JsonObject } from '../contract/blocks.js';

export type KeyPath = (string | number)[];

export function valueAt(root: unknown, path: KeyPath): unknown {
  return path.reduce<unknown>((value, key) => (value as JsonObject | null | undefined)?.[key], root);
}

/** `['a', 'b']` and 1 give `{ a: { b: 1 } }`. */
export function nested(path: KeyPath, value: unknown): JsonObject {
  return path.reduceRight((inner, key) => ({ [key]: inner }), value) as JsonObject;
}

/** Every defined value that is not an object. A list counts as one value. */
export function leaves(value: unknown, path: KeyPath = []): [KeyPath, unknown][] {
  if (!isObject(value)) return value === undefined ? [] : [[path, value]];
  return Object.entries(value).flatMap(([key, item]) => leaves(item, [...path, key]));
}

/** A copy in which every string has gone through `change`. */
export function mapStrings<T>(value: T, change: (text: string, path: KeyPath) => string, path: KeyPath = []): T {
  if (typeof value === 'string') return change(value, path) as T;
  if (Array.isArray(value)) return value.map((item, index) => mapStrings(item, change, [...path, index])) as T;
  if (!isObject(value)) return value;
  const entries = Object.entries(value).map(([key, item]) => [key, mapStrings(item, change, [...path, key])]);
  return Object.fromEntries(entries) as T;
}
