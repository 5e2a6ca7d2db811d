// The code and the library have camelCase and milliseconds, and the wire has snake_case and seconds. One rule leads from
// the first to the second: a name that ends in `Ms`, `At` or `Until` is a time, so `delayMs` is `delay` and `dueAt` is `due_at`.

type SnakeCase<Name> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;

/** The fields whose own fields follow the rule too. */
const NESTED = ['settings', 'rate'] as const;

/** The same fields as the wire has them. */
export type Wire<Fields> = {
  [Name in keyof Fields as SnakeCase<
    Name extends `${infer Stem}Ms` ? Stem : Name
  >]: Name extends (typeof NESTED)[number] ? Wire<Fields[Name]> : Fields[Name];
};

/** The wire's unit of time, in milliseconds. */
export const SECOND = 1000;

const WIRE_NAMES = new Map<string, string>();

/** For the names in our own code. Each is worked out once. */
export function wireName(name: string): string {
  let known = WIRE_NAMES.get(name);
  if (known === undefined) {
    known = name.replace(/Ms$/, '').replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
    WIRE_NAMES.set(name, known);
  }
  return known;
}

/** A flag has the wire's name, with hyphens. */
export function longNameOf(name: string): string {
  return wireName(name).replaceAll('_', '-');
}

export function isTime(name: string): boolean {
  return name.endsWith('Ms') || name.endsWith('At') || name.endsWith('Until');
}

function toSeconds(ms: unknown): unknown {
  return typeof ms === 'number' ? ms / SECOND : Array.isArray(ms) ? ms.map(toSeconds) : ms;
}

function wireValue(name: string, value: unknown): unknown {
  if (typeof value === 'object' && value !== null && NESTED.includes(name as never)) return toWire(value);
  return isTime(name) ? toSeconds(value) : value;
}

/** What is undefined is left out. */
export function toWire<Fields extends object>(fields: Fields): Wire<Fields> {
  const wire: Record<string, unknown> = {};
  for (const name of Object.keys(fields)) {
    const value = fields[name as keyof Fields];
    if (value !== undefined) wire[wireName(name)] = wireValue(name, value);
  }
  return wire as Wire<Fields>;
}

/** The members of a JSON object, without its braces. */
export function wireMembers(fields: object): string {
  return JSON.stringify(toWire(fields)).slice(1, -1);
}

/** One such member. */
export function wireMember(name: string, value: unknown): string {
  return `"${wireName(name)}":${JSON.stringify(wireValue(name, value))}`;
}
