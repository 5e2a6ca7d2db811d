/**
 * Makes `instanceof` hold for the same class of another copy of this package, as bundlers make.
 * The name is given apart, since a minifier changes that of the class. Users' subclasses are tested as usual.
 */
export function brand(type: abstract new (...args: never[]) => object, name: string): void {
  const mark = Symbol.for(`zenqueue.${name}`);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: Record<symbol, unknown> | undefined): boolean {
      return this === type ? value?.[mark] === true : Function.prototype[Symbol.hasInstance].call(this, value);
    },
  });
}
