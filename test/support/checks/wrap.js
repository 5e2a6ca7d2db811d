/** Replaces a method by `wrapper`, which gets the same `this`, and the original call before the arguments. */
export function wrap(owner, name, wrapper) {
  const original = owner[name];
  if (typeof original !== 'function') throw new Error(`${owner.constructor.name} has no method ${name} to check`);
  owner[name] = function (...args) {
    return wrapper.call(this, (...given) => original.apply(this, given), ...args);
  };
}
