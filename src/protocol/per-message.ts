// What can differ from message to message in a batch, such as the options of a push. It stays off the heap, like the messages.

/** One number for all the messages of a batch, or one for each. */
export type Numbers = number | Float64Array;

export function numberAt(numbers: Numbers, index: number): number {
  return typeof numbers === 'number' ? numbers : numbers[index];
}

/** Text `i` is the UTF-8 from `bytes[offsets[i]]` up to `bytes[offsets[i + 1]]`. An empty one stands for none. */
export interface Texts {
  readonly bytes: Buffer;
  readonly offsets: ArrayLike<number>;
  /** There is one text, for all the messages. */
  readonly isShared: boolean;
}

export function sharedText(text: string): Texts {
  const bytes = Buffer.from(text);
  return { bytes, offsets: [0, bytes.length], isShared: true };
}

export function startOf({ offsets, isShared }: Texts, index: number): number {
  return offsets[isShared ? 0 : index];
}

export function endOf({ offsets, isShared }: Texts, index: number): number {
  return offsets[isShared ? 1 : index + 1];
}

export function hasText(texts: Texts | undefined, index: number): texts is Texts {
  return texts !== undefined && endOf(texts, index) > startOf(texts, index);
}

export function stringAt(texts: Texts | undefined, index: number): string | undefined {
  return hasText(texts, index) ? texts.bytes.toString('utf8', startOf(texts, index), endOf(texts, index)) : undefined;
}

/** Message `i` is for `names[places[i]]`. No name is there twice. */
export interface QueueList {
  readonly names: string[];
  readonly places: Uint32Array;
  /** Beside `names`: why a queue's messages fail without reaching the store, for those that do. */
  readonly refusals?: readonly (Error | undefined)[];
}
