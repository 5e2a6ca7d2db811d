// The options of a push as a store gets them. What is here goes by the form of a value, and so serves any option.
import type { Batch } from '../protocol/batch.js';
import { hasText, type Numbers, sharedText, type Texts } from '../protocol/per-message.js';
import {
  type ListOptionName,
  listFormOf,
  PUSH_OPTION_NAMES,
  PUSH_OPTIONS,
  type PushOption,
  type PushOptionName,
  type PushOptions,
} from '../protocol/push-options.js';

type Each<Value> = Value extends number ? Numbers : Texts | undefined;

export type PushParams = {
  readonly [Name in PushOptionName]: Name extends ListOptionName
    ? Each<Required<PushOptions>[Name]>
    : Required<PushOptions>[Name];
};

export type PushLists = Partial<Pick<PushParams, ListOptionName>>;

const ABSENT = Object.fromEntries(PUSH_OPTION_NAMES.map((name) => [name, (PUSH_OPTIONS[name] as PushOption).absent]));

/** Fields that are no options of a push are passed over. */
export function pushParamsOf(options: PushOptions, lists?: PushLists): PushParams {
  const params = { ...ABSENT };
  for (const name in options) {
    const value = options[name as PushOptionName];
    if (value !== undefined && name in ABSENT)
      params[name] = typeof value === 'string' && listFormOf(name) ? sharedText(value) : value;
  }
  for (const name in lists) if (name in ABSENT) params[name] = lists[name as ListOptionName];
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

/** For a push that has to wait, since a request's buffers are used again once the call returns. */
export function copyOfPush(messages: Batch, params: PushParams): [Batch, PushParams] {
  const { count } = messages;
  const copyTexts = (texts: Texts): Texts => ({
    ...copyOf(texts, texts.isShared ? 1 : count),
    isShared: texts.isShared,
  });
  return [{ ...copyOf(messages, count), count }, mapLists(params, (numbers) => numbers.slice(), copyTexts)];
}

/** Says which messages of a push can share a run: neighbours with the same numbers, and no text such as a key. */
export class Differences {
  readonly #numbers: Float64Array[] = [];
  readonly #texts: Texts[] = [];

  constructor(params: PushParams) {
    for (const name in params) {
      const value = params[name as PushOptionName];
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
