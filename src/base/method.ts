/** A function that is checked as loosely as a method is. An optional method cannot be made to accept `undefined`, and this can. */
export type Method<Arguments extends unknown[], Result> = { method(...args: Arguments): Result }['method'];
