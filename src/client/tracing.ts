// Spans for pushes and for attempts, by OpenTelemetry's semantic conventions for messaging.
import { wrong } from '../base/checks.js';
import { isError, messageOf, QueueError, refusal } from '../base/errors.js';
import type { Meta } from '../protocol/meta.js';
import { VERSION } from '../protocol/names.js';
import { PUSH_OPTION_NAMES } from '../protocol/push-options.js';
import type { PushReport } from '../protocol/status.js';
import type { Lease } from './lease.js';
import { notSupported } from './needs.js';
import { checkPushOptions, type OptionValues } from './push-options.js';
import { parseIfTraced, parseTraceparent, type SpanContext, traceMetaOf, withTraceMeta } from './trace-context.js';

interface Span {
  spanContext(): SpanContext;
  setAttribute(name: string, value: string): unknown;
  setStatus(status: { code: number; message: string }): unknown;
  recordException(exception: Error | string): unknown;
  end(): unknown;
}

/** What is used of the module `@opentelemetry/api`, version 1. Pass the whole module. */
export interface OpenTelemetryApi {
  /** The API of that name. */
  readonly trace: {
    getTracer(name: string, version: string): { startSpan(name: string, options: object, context: unknown): Span };
    getSpan(context: unknown): unknown;
    setSpan(context: unknown, span: unknown): unknown;
    setSpanContext(context: unknown, spanContext: unknown): unknown;
  };
  /** The API of that name. */
  readonly context: {
    active(): unknown;
    with(context: unknown, run: () => unknown): unknown;
  };
  /** Without it, which is before version 1.1, a message's `tracestate` is not read. */
  readonly createTraceState?: ((text: string) => { serialize(): string }) | undefined;
}

interface Link {
  context: SpanContext;
  attributes?: object;
}

/** A checked `meta`: the JSON of one for all the messages, or a list. */
type Metas = string | (string | null)[] | undefined;

const FUNCTIONS = { trace: ['getTracer', 'getSpan', 'setSpan', 'setSpanContext'], context: ['active', 'with'] };
/** The API's `SpanKind.PRODUCER` and `SpanKind.CONSUMER`. */
const KINDS = { send: 3, process: 4 };
/** The API's `SpanStatusCode.ERROR`. */
const ERROR_STATUS = 2;
/** As many as the SDK keeps by default. A `pushMany` can have a million messages. */
const MAX_SEND_LINKS = 128;
const META = PUSH_OPTION_NAMES.indexOf('meta');

function checkApi(api: unknown): OpenTelemetryApi {
  const parts = api as Record<string, Record<string, unknown> | undefined> | undefined;
  for (const [part, names] of Object.entries(FUNCTIONS))
    if (names.some((name) => typeof parts?.[part]?.[name] !== 'function'))
      throw wrong('openTelemetry', 'the module @opentelemetry/api', api);
  return api as OpenTelemetryApi;
}

function errorTypeOf(error: unknown): string {
  if (error instanceof QueueError) return error.code;
  if (!isError(error)) return '_OTHER';
  return String((error.name === 'Error' && error.constructor?.name) || error.name);
}

/** The first of the errors gives the span its status. */
function endSpan(span: Span, errors: readonly unknown[]): void {
  try {
    if (errors.length === 0) return;
    span.setStatus({ code: ERROR_STATUS, message: messageOf(errors[0]) });
    span.setAttribute('error.type', errorTypeOf(errors[0]));
    for (const error of new Set(errors)) span.recordException(isError(error) ? error : messageOf(error));
  } finally {
    span.end();
  }
}

function withContextOf(span: Span, metas: Metas, activeTraceId: string | undefined): Metas {
  const added = traceMetaOf(span.spanContext());
  if (added === undefined) return metas;
  if (!Array.isArray(metas)) return withTraceMeta(metas, added, activeTraceId);
  return metas.map((json) => withTraceMeta(json ?? undefined, added, activeTraceId) ?? null);
}

/** A caller who gave no meta would not know why the server is asked for it. */
function explained(error: unknown): unknown {
  if (messageOf(error) !== notSupported(['meta'], undefined).message) return error;
  return refusal('invalid', 'this server does not take meta, which openTelemetry needs; upgrade it');
}

/** It is also a consumer's `AttemptHook`. */
export class Tracing {
  readonly #api: OpenTelemetryApi;

  constructor(api: unknown) {
    this.#api = checkApi(api);
  }

  /**
   * Runs a push, or a `pushMany` of `count` values, as a producer span. `submit` gets the checked options,
   * with the span's context in their meta. It may return a promise or block.
   */
  push(
    queue: string,
    options: object | undefined,
    count: number | undefined,
    submit: (checked: OptionValues) => unknown,
  ): unknown {
    let span: Span | undefined;
    let metas: Metas;
    const succeed = (result: unknown): unknown => {
      const id = (result as PushReport | undefined)?.id;
      if (id !== undefined) span?.setAttribute('messaging.message.id', id);
      span?.end();
      return result;
    };
    const fail = (cause: unknown): never => {
      const error = metas === undefined ? explained(cause) : cause;
      endSpan(span ?? this.#startSend(queue, count, undefined), [error]);
      throw error;
    };
    let outcome: unknown;
    try {
      const checked = checkPushOptions(options, count);
      metas = checked[META] as Metas;
      span = this.#startSend(queue, count, metas);
      const active = this.#api.trace.getSpan(this.#api.context.active()) as Span | undefined;
      const traced = withContextOf(span, metas, active?.spanContext().traceId);
      outcome = submit(traced === metas ? checked : checked.with(META, traced));
    } catch (error) {
      fail(error);
    }
    return outcome instanceof Promise ? outcome.then(succeed, fail) : succeed(outcome);
  }

  /** One run of a handler, as a consumer span. It is never a child of the span in which `consume` was called. */
  attempt(
    leases: readonly Lease[],
    isBatch: boolean,
  ): { run(handler: () => unknown): unknown; end(errors: ReadonlyMap<number, unknown>): void } {
    const { trace, context } = this.#api;
    const attributesOf = ({ id, attempt }: Lease): object => ({
      'messaging.message.id': id,
      'messaging.zenqueue.message.attempt': attempt,
    });
    const links = leases.flatMap((lease): Link[] => {
      const carried = this.#contextIn(lease.meta);
      return carried === undefined ? [] : [{ context: carried, attributes: attributesOf(lease) }];
    });
    const attributes = isBatch ? { 'messaging.batch.message_count': leases.length } : attributesOf(leases[0]);
    const span = this.#start('process', leases[0].queue, attributes, links, (!isBatch && links[0]?.context) || 'none');
    return {
      run: (handler) => context.with(trace.setSpan(context.active(), span), handler),
      end: (errors) => endSpan(span, [...errors.values()]),
    };
  }

  /** It links to the contexts that messages bring with them. If all bring the same and no span is active, it joins that trace. */
  #startSend(queue: string, count: number | undefined, metas: Metas): Span {
    const { trace, context } = this.#api;
    const links: Link[] = [];
    for (const json of Array.isArray(metas) ? new Set(metas) : [metas]) {
      const own = this.#contextIn(parseIfTraced(json ?? undefined));
      if (own !== undefined && links.push({ context: own }) === MAX_SEND_LINKS) break;
    }
    const joins = links.length > 0 && !Array.isArray(metas) && trace.getSpan(context.active()) === undefined;
    const attributes = count === undefined ? {} : { 'messaging.batch.message_count': count };
    return this.#start('send', queue, attributes, links, joins ? links[0].context : 'active');
  }

  #start(
    operation: keyof typeof KINDS,
    queue: string,
    attributes: object,
    links: Link[],
    parent: SpanContext | 'active' | 'none',
  ): Span {
    const { trace, context } = this.#api;
    const options = {
      kind: KINDS[operation],
      root: parent === 'none',
      links,
      attributes: {
        'messaging.system': 'zenqueue',
        'messaging.operation.name': operation,
        'messaging.operation.type': operation,
        'messaging.destination.name': queue,
        ...attributes,
      },
    };
    const within = typeof parent === 'string' ? context.active() : trace.setSpanContext(context.active(), parent);
    // The tracer is asked for each time, since the SDK may be registered after the client was made.
    return trace.getTracer('zenqueue', VERSION).startSpan(`${operation} ${queue}`, options, within);
  }

  #contextIn(meta: Meta | undefined): SpanContext | undefined {
    const carried = parseTraceparent(meta?.traceparent);
    if (carried !== undefined && typeof meta?.tracestate === 'string')
      carried.traceState = this.#api.createTraceState?.(meta.tracestate);
    return carried;
  }
}
