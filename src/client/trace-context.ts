// W3C Trace Context in a message's meta. It is read and written here, so that it does not depend on the application's propagator.
import type { Meta } from '../protocol/meta.js';
import { MAX_META_BYTES } from '../protocol/meta.js';
import { parseJson } from './codec.js';

/** What names a span. */
export interface SpanContext {
  traceId: string;
  spanId: string;
  traceFlags: number;
  isRemote?: boolean | undefined;
  traceState?: { serialize(): string } | undefined;
}

/** The members that carry a span's context. */
export interface TraceMeta {
  traceparent: string;
  tracestate?: string | undefined;
}

/** An id of all zeros names nothing. Only a later version may have more fields. */
const TRACEPARENT = /^(?!ff|00.{53}-)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:-|$)/;

/** Undefined for anything that is malformed. */
export function parseTraceparent(text: unknown): SpanContext | undefined {
  const match = typeof text === 'string' ? TRACEPARENT.exec(text) : null;
  if (match === null) return undefined;
  return { traceId: match[1], spanId: match[2], traceFlags: Number.parseInt(match[3], 16), isRemote: true };
}

/** Undefined for the empty context that a span has where no SDK is registered. */
export function traceMetaOf({ traceId, spanId, traceFlags, traceState }: SpanContext): TraceMeta | undefined {
  const traceparent = `00-${traceId}-${spanId}-${(traceFlags & 0xff).toString(16).padStart(2, '0')}`;
  return TRACEPARENT.test(traceparent) ? { traceparent, tracestate: traceState?.serialize() || undefined } : undefined;
}

/** Parses the JSON of a meta only if it may have a trace context. */
export function parseIfTraced(json: string | undefined): Meta | undefined {
  return json !== undefined && /"trace(parent|state)"/.test(json) ? parseJson<Meta>(Buffer.from(json)) : undefined;
}

/**
 * The JSON of a meta, with a trace context. A malformed one of its own is replaced. A valid one stays, unless it is of
 * `activeTraceId`, as when a handler passes its job's meta on to the next.
 * What would take it over its limit is left out, since tracing must not make the push fail.
 */
export function withTraceMeta(
  json: string | undefined,
  { traceparent, tracestate }: TraceMeta,
  activeTraceId: string | undefined,
): string | undefined {
  const own = parseIfTraced(json);
  const ownTraceId = parseTraceparent(own?.traceparent)?.traceId;
  if (ownTraceId !== undefined && ownTraceId !== activeTraceId) return json;
  const hasStale = own?.traceparent !== undefined || own?.tracestate !== undefined;
  const rest = hasStale ? JSON.stringify({ ...own, traceparent: undefined, tracestate: undefined }) : (json ?? '{}');
  const opening = /^\{\s*\}$/.test(rest) ? '{' : `${rest.slice(0, -1)},`;
  for (const added of [{ traceparent, tracestate }, { traceparent }]) {
    const joined = opening + JSON.stringify(added).slice(1);
    if (Buffer.byteLength(joined) <= MAX_META_BYTES) return joined;
  }
  return json;
}
