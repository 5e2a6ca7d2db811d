// The options of a push as a store gets them. What is here goes by the form of a value, and so serves any option.
import type { Batch } from '../protocol/batch.js';
import { hasText, type Numbers, sharedText, type Texts } from '../protocol/per-message.js';
import {
  type CheckedPushOptions,
  type ListOptionName,
  listFormOf,
  PUSH_OPTION_NAMES,
  PUSH_OPTIONS,
  type PushOption,
  type PushOptionName,
} from '../protocol/push-options.js';

type Each<Value> = Value extends number ? Numbers : Texts | undefined;

type AllParams = {
  readonly [Name in PushOptionName]: Name extends ListOptionName
    ? Each<Required<CheckedPushOptions>[Name]>
    : Required<CheckedPushOptions>[Name];
};

/** A store gets these in another way: the first within the messages, and the second as `Reports` to fill in. */
const NOT_PARAMS = ['meta', 'report'] as const;

export type PushParams = Omit<AllParams, (typeof NOT_PARAMS)[number]> & {
  /** Whether any of the messages may have meta in it, which older versions could not read. */
  readonly hasMeta: boolean;
  /** Each key is done at once, so its `keepMs` counts from the push, and its message does not hold it. Not with `replace`. */
  readonly keepsFromPush: boolean;
};

export type PushLists = Partial<Pick<AllParams, ListOptionName>>;

/** For each message of a push: its id, or that of the message that has its key, and 1 if it is the latter. */
export interface Reports {
  readonly ids: Float64Array;
  readonly duplicates: Uint8Array;
}

export function emptyReports(count: number): Reports {
  return { ids: new Float64Array(count), duplicates: new Uint8Array(count) };
}

const PARAM_NAMES = PUSH_OPTION_NAMES.filter((name) => !NOT_PARAMS.includes(name as never));

const ABSENT = Object.fromEntries([
  ...PARAM_NAMES.map((name) => [name, (PUSH_OPTIONS[name] as PushOption).absent]),
  ['hasMeta', false],
  ['keepsFromPush', false],
]);

/** Fields that are no options of a push are passed over. */
export function pushParamsOf(options: CheckedPushOptions, lists?: PushLists): PushParams {
  const params = { ...ABSENT };
  for (const name in options) {
    const value = options[name as PushOptionName];
    if (value !== undefined && name in ABSENT)
      params[name] = typeof value === 'string' && listFormOf(name) ? sharedText(value) : value;
  }
  for (const name in lists) if (name in ABSENT) params[name] = lists[name as ListOptionName];
  params.hasMeta = (lists?.meta ?? options.meta) !== undefined;
  return params as PushParams;
}

/** The same params, with each list of numbers and each `Texts` replaced. */
export function mapLists(
  params: PushParams,
  mapNumbers: (numbers: Float64Array) => Numbers,
  mapTexts: (texts: Texts, name: string) => Texts | undefined,
): PushParams {
  const mapped: Record<string, unknown> = { ...params };
  for (const name in mapped) {
    const value = mapped[name];
    if (value instanceof Float64Array) mapped[name] = mapNumbers(value);
    else if (typeof value === 'object') mapped[name] = mapTexts(value as Texts, name);
  }
  return mapped as PushParams;
}

function copyOf({ bytes, offsets }: Batch | Texts, count: number): Omit<Batch, 'count'> {
  return {
    bytes: Buffer.from(bytes.subarray(offsets[0], offsets[count])),
    offsets: Uint32Array.from({ length: count + 1 }, (_, i) => offsets[i] - offsets[0]),
  };
}

export function copyOfBatch(messages: Batch): Batch {
  return { ...copyOf(messages, messages.count), count: messages.count };
}

/** For a push that has to wait, since a request's buffers are used again once the call returns. */
export function copyOfPush(messages: Batch, params: PushParams): [Batch, PushParams] {
  const { count } = messages;
  const copyTexts = (texts: Texts): Texts => ({
    ...copyOf(texts, texts.isShared ? 1 : count),
    isShared: texts.isShared,
  });
  return [copyOfBatch(messages), mapLists(params, (numbers) => numbers.slice(), copyTexts)];
}

/** Says which messages of a push can share a run: neighbours with the same numbers, and no text such as a key. */
export class Differences {
  readonly #numbers: Float64Array[] = [];
  readonly #texts: Texts[] = [];

  constructor(params: PushParams) {
    for (const name in params) {
      const value = params[name as keyof PushParams];
      if (typeof value !== 'object') continue;
      if (value instanceof Float64Array) this.#numbers.push(value);
      else this.#texts.push(value);
    }
  }

  /** Whether all the messages are sure to be alike. */
  get areNone(): boolean {
    return this.#numbers.length + this.#texts.length === 0;
  }

  hasText(index: number): boolean {
    for (const texts of this.#texts) if (hasText(texts, index)) return true;
    return false;
  }

  /** Where the messages that are like the one at `from` end. That is `limit` at most. */
  endOfAlike(from: number, limit: number): number {
    if (this.areNone) return limit;
    let to = from + 1;
    if (!this.hasText(from)) while (to < limit && !this.hasText(to) && this.#haveSameNumbers(from, to)) to++;
    return to;
  }

  #haveSameNumbers(one: number, other: number): boolean {
    for (const numbers of this.#numbers) if (numbers[one] !== numbers[other]) return false;
    return true;
  }
}
