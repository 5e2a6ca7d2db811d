import { Engine } from '../engine/engine.js';

/** What the disk store does in its own way. */
const NOT_DELEGATED = ['constructor', 'attach', 'recover', 'now', 'census', 'close'] as const;

type Delegated = Omit<Engine, (typeof NOT_DELEGATED)[number] | 'totals'>;

abstract class Delegate {
  protected abstract get engine(): Engine;
}

for (const name of Object.getOwnPropertyNames(Engine.prototype)) {
  if (NOT_DELEGATED.includes(name as never)) continue;
  Reflect.set(Delegate.prototype, name, function (this: { engine: Engine }, ...args: unknown[]) {
    return Reflect.apply(Engine.prototype[name as keyof Delegated], this.engine, args);
  });
}

/** A base class with the operations of the engine. Each goes to the engine of the moment, which a reload replaces. */
export const EngineDelegate = Delegate as abstract new () => Delegate & Delegated;
