// Assignability alone will not do: it misses an optional field that is gone, and refuses a new kind of event.

type Tag = 'type' | 'kind' | 'outcome';
type Call = (...args: never) => unknown;

type KindOf<T> = T extends string
  ? 'string'
  : T extends number
    ? 'number'
    : T extends boolean
      ? 'boolean'
      : T extends null | undefined
        ? `${T}`
        : T extends readonly unknown[]
          ? 'array'
          : 'object';

/** The members of `New` whose tags overlap with those of `Old`. */
type Peers<Old, New> = New extends object
  ? { [K in Tag & keyof Old & keyof New]-?: [Old[K] & New[K]] extends [never] ? K : never }[Tag &
      keyof Old &
      keyof New] extends never
    ? New
    : never
  : never;

type Field<T, K> = T extends unknown ? (K extends keyof T ? T[K] : never) : never;

/**
 * A message for each part of `Old` that `New` lacks, or `never`. New fields and new members of a union are fine. An
 * output may not take on a new kind of value either, such as `undefined`.
 */
export type Lost<
  Old,
  New,
  Path extends string,
  Way extends 'in' | 'out',
  Depth extends 0[] = [],
> = Depth['length'] extends 9
  ? never
  : [New] extends [never]
    ? [Old] extends [never]
      ? never
      : `${Path} is gone`
    : unknown extends Old
      ? never
      :
          | (Way extends 'out' ? `${Path} may now be ${Exclude<KindOf<New>, KindOf<Old>>}` : never)
          | LostMember<Old, New, Path, Way, [...Depth, 0]>;

type LostMember<Old, New, Path extends string, Way extends 'in' | 'out', Depth extends 0[]> = Old extends
  | undefined
  | Call
  | AbortSignal
  | Uint8Array
  ? never
  : Old extends readonly (infer Item)[]
    ? Lost<Item, Extract<New, readonly unknown[]>[number], `${Path}[]`, Way, Depth>
    : Old extends object
      ? { [K in keyof Old & string]-?: Lost<Old[K], Field<Peers<Old, New>, K>, `${Path}.${K}`, Way, Depth> }[keyof Old &
          string]
      : Old extends New
        ? never
        : `${Path} is no longer ${Old extends string | number | boolean ? Old : 'null'}`;

/** What a caller could pass is still accepted. */
export type Input<Old, New, Path extends string> =
  Lost<Old, New, Path, 'in'> | ([Old] extends [New] ? never : `${Path} refuses what it took`);

/** What a caller could read is still there. */
export type Output<Old, New, Path extends string> = Lost<Old, New, Path, 'out'>;

type Yielded<T> = T extends AsyncIterable<infer Item> ? { yields: Item } : Awaited<T>;

/** Both, for each method. */
export type Methods<Old, New, Path extends string> = `${{
  [K in keyof Old & string]-?: Old[K] extends (...args: infer OldArgs) => infer OldResult
    ? Field<New, K> extends infer Method
      ? [Method] extends [never]
        ? `${Path}.${K} is gone`
        : Method extends (...args: OldArgs) => infer NewResult
          ?
              | Lost<OldArgs, Parameters<Method>, `${Path}.${K}(…)`, 'in'>
              | Output<Yielded<OldResult>, Yielded<NewResult>, `${Path}.${K}()`>
          : `${Path}.${K} refuses what it took`
      : never
    : never;
}[keyof Old & string]}`;

/** Fails to compile, with the messages, unless there are none. */
export type None<Messages extends never> = Messages;
