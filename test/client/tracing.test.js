// With OpenTelemetry's own SDK. No propagator is registered, since none must be needed.
import * as openTelemetry from '@opentelemetry/api';
import {
  AlwaysOffSampler,
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createClient, RetryLater } from '../../dist/index.js';
import { connect, outcome, proxyTo, serve, serveApart, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';

const { context, trace, SpanKind, SpanStatusCode } = openTelemetry;
const OWN = { traceId: 'ab'.repeat(16), spanId: 'cd'.repeat(8) };
const traceparentOf = ({ traceId, spanId }) => `00-${traceId}-${spanId}-01`;
const linkedIds = (span) => span.links.map((link) => link.context.spanId);
const metasIn = async (queue) => (await queue.list()).messages.map(({ meta }) => meta);

function startSdk(options) {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)], ...options }).register({
    propagator: null,
  });
  onTestFinished(() => {
    trace.disable();
    context.disable();
  });
  const named = (name) => exporter.getFinishedSpans().filter((span) => span.name === name);
  /** Resolves once that many spans of this name have ended. */
  return async (name, count = 1) => {
    await until(() => named(name).length >= count);
    return named(name);
  };
}

function setUp(url = 'memory:', options = {}) {
  // The client comes first, as it does where a module makes one when it is imported.
  const queue = connect(url, { openTelemetry, queue: 'jobs', ...options });
  return { queue, spans: startSdk() };
}

function within(name, work) {
  return trace.getTracer('test').startActiveSpan(name, async (span) => {
    await work();
    span.end();
    return span.spanContext();
  });
}

describe.each(['memory:', 'url', 'httpUrl'])('over %s', (address) => {
  test('a request, its push, the attempt and what the handler does are one chain', async () => {
    const { queue, spans } = setUp(address === 'memory:' ? address : (await serve())[address]);
    const request = await within('request', () => queue.push('a', { meta: Object.freeze({ user: 7 }) }));
    let seen;
    queue.consume(async (_value, { id, meta }) => {
      seen = { id, meta };
      await queue.stats();
      await within('query', () => {});
    });
    const [[send], [attempt], [query]] = [await spans('send jobs'), await spans('process jobs'), await spans('query')];
    expect([send, attempt, query].map((span) => span.parentSpanContext)).toMatchObject(
      [request, send.spanContext(), attempt.spanContext()].map(({ traceId, spanId }) => ({ traceId, spanId })),
    );
    expect(seen.meta).toEqual({ user: 7, traceparent: traceparentOf(send.spanContext()) });
    expect([send.kind, attempt.kind]).toEqual([SpanKind.PRODUCER, SpanKind.CONSUMER]);
    const attributesOf = (operation) => ({
      'messaging.system': 'zenqueue',
      'messaging.destination.name': 'jobs',
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
    });
    expect([send.attributes, attempt.attributes]).toEqual([
      attributesOf('send'),
      { ...attributesOf('process'), 'messaging.message.id': seen.id, 'messaging.zenqueue.message.attempt': 1 },
    ]);
  });
});

describe('a push', () => {
  test('that shares a request with others keeps its own context', async () => {
    const { queue, spans } = setUp();
    await Promise.all([1, 2, 3].map((value) => queue.push(value)));
    const expected = (await spans('send jobs', 3)).map((span) => ({ traceparent: traceparentOf(span.spanContext()) }));
    expect(await metasIn(queue)).toEqual(expected);
  });

  test('of a list adds its context to each meta, and links to one that is there', async () => {
    const { queue, spans } = setUp();
    const meta = Object.freeze([Object.freeze({ n: 1 }), null, {}, { traceparent: traceparentOf(OWN) }]);
    await queue.queue('other').pushMany([1, 2, 3, 4], { meta });
    const [send] = await spans('send other');
    const traceparent = traceparentOf(send.spanContext());
    expect(await metasIn(queue.queue('other'))).toEqual([
      { n: 1, traceparent },
      { traceparent },
      { traceparent },
      meta[3],
    ]);
    expect([send.attributes['messaging.batch.message_count'], linkedIds(send)]).toEqual([4, [OWN.spanId]]);
  });

  test('with a traceparent of its own keeps it, and joins that trace only if no span is active', async () => {
    const { queue, spans } = setUp();
    const meta = { traceparent: traceparentOf(OWN), tracestate: 'a=b' };
    await queue.push(1, { meta });
    const relay = await within('relay', () => queue.push(2, { meta }));
    const sends = await spans('send jobs', 2);
    expect(await metasIn(queue)).toEqual([meta, meta]);
    expect(sends.map((span) => [span.parentSpanContext.spanId, linkedIds(span)])).toEqual([
      [OWN.spanId, [OWN.spanId]],
      [relay.spanId, [OWN.spanId]],
    ]);
  });

  test('replaces the traceparent in a meta that a handler passes on', async () => {
    const { queue, spans } = setUp();
    await queue.push(1);
    queue.consume((_value, { meta }) => queue.queue('next').push(2, { meta }));
    const [send] = await spans('send next');
    expect(await metasIn(queue.queue('next'))).toEqual([{ traceparent: traceparentOf(send.spanContext()) }]);
  });

  test('replaces a malformed traceparent, and drops its tracestate', async () => {
    const { queue, spans } = setUp();
    await queue.push(1, { meta: { traceparent: 'x', tracestate: 'a=b', n: 1 } });
    const [send] = await spans('send jobs');
    expect(await metasIn(queue)).toEqual([{ n: 1, traceparent: traceparentOf(send.spanContext()) }]);
  });

  test('leaves out what would take its meta over the limit', async () => {
    const { queue } = setUp();
    const parent = { ...OWN, traceFlags: 1, traceState: openTelemetry.createTraceState('a=b') };
    const pushWithRoom = (room) => queue.push(1, { meta: { p: 'x'.repeat(16_384 - 8 - room) } });
    await context.with(trace.setSpanContext(context.active(), parent), () =>
      Promise.all([91, 90, 72, 71].map(pushWithRoom)),
    );
    expect((await metasIn(queue)).map((meta) => `${Object.keys(meta)}`)).toEqual([
      'p,traceparent,tracestate',
      'p,traceparent',
      'p,traceparent',
      'p',
    ]);
  });

  test('with report returns it, and its span has the id', async () => {
    const { queue, spans } = setUp();
    const report = await queue.push(1, { report: true });
    expect(report).toEqual({
      id: (await spans('send jobs'))[0].attributes['messaging.message.id'],
      isDuplicate: false,
    });
  });

  test.each([
    ['full', (queue) => queue.configure({ maxLength: 1 }).then(() => queue.pushMany([1, 2]))],
    ['invalid', (queue) => queue.push(1, { delayMs: -1 })],
    ['invalid', (queue) => queue.push(1, { meta: 'text' })],
    ['invalid', (queue) => queue.push(1n)],
  ])('that fails as %s has its usual error, and so has its span', async (code, call) => {
    const { queue, spans } = setUp();
    const { message } = await outcome(call(connect((await serve()).url, { queue: 'jobs' })));
    await expect(call(queue)).rejects.toMatchObject({ code, message });
    expect(await spans('send jobs')).toMatchObject([
      {
        status: { code: SpanStatusCode.ERROR, message },
        attributes: { 'error.type': code },
        events: [{ name: 'exception' }],
      },
    ]);
  });

  test('to a server without meta says what needs it', async () => {
    const editReply = (text) => text.replace('"meta"', '"META"');
    const { queue } = setUp(Object.assign(await proxyTo((await serve()).url), { editReply }).url);
    await expect(queue.push(1)).rejects.toThrow('this server does not take meta, which openTelemetry needs');
  });

  test('of the blocking client is a span too, whether it succeeds or throws', async () => {
    const { queue, spans } = setUp((await serveApart()).url, { mode: 'sync' });
    const other = queue.queue('other');
    expect(other.push(1)).toBeUndefined();
    expect(() => other.pushMany([1], { ttlMs: 0 })).toThrow('ttlMs');
    const [stored, failed] = await spans('send other', 2);
    expect(await metasIn(other)).toEqual([{ traceparent: traceparentOf(stored.spanContext()) }]);
    expect(failed.status.code).toBe(SpanStatusCode.ERROR);
  });

  test('that is not sampled says so in its traceparent', async () => {
    startSdk({ sampler: new AlwaysOffSampler() });
    const queue = connect('memory:', { openTelemetry });
    await queue.push(1);
    expect(await metasIn(queue)).toEqual([{ traceparent: expect.stringMatching(/-00$/) }]);
  });
});

describe('an attempt', () => {
  test('has the error that it failed with, but RetryLater is none', async () => {
    const { queue, spans } = setUp();
    class Declined extends Error {}
    const thrown = [new Declined('no funds'), new RetryLater(0), 'text'];
    await queue.push(1);
    queue.consume(() => (thrown.length > 0 ? Promise.reject(thrown.shift()) : undefined), { backoffMs: 0 });
    const attempts = await spans('process jobs', 4);
    expect(attempts.map(({ status, attributes, events }) => [status, attributes['error.type'], events.length])).toEqual(
      [
        [{ code: SpanStatusCode.ERROR, message: 'no funds' }, 'Declined', 1],
        [{ code: SpanStatusCode.UNSET }, undefined, 0],
        [{ code: SpanStatusCode.ERROR, message: 'text' }, '_OTHER', 1],
        [{ code: SpanStatusCode.UNSET }, undefined, 0],
      ],
    );
    const [send] = await spans('send jobs');
    for (const span of attempts) expect(span.parentSpanContext.spanId).toBe(send.spanContext().spanId);
  });

  test('ends at its timeout, though the handler never does', async () => {
    const { queue, spans } = setUp();
    await queue.push(1);
    queue.consume(() => new Promise(() => {}), { timeoutMs: 5, maxAttempts: 1, onError() {} });
    expect((await spans('process jobs'))[0].attributes['error.type']).toBe('timeout');
  });

  test('continues the tracestate of its message', async () => {
    const { queue, spans } = setUp();
    await queue.push(1, { meta: { traceparent: `01${traceparentOf(OWN).slice(2)}-later`, tracestate: 'a=b' } });
    queue.consume(() => {});
    const { traceId, traceState } = (await spans('process jobs'))[0].spanContext();
    expect([traceId, traceState.get('a')]).toEqual([OWN.traceId, 'b']);
  });

  test('begins a trace of its own if its traceparent is missing or malformed', async () => {
    const { url } = await serve();
    const { queue, spans } = setUp(url);
    const valid = traceparentOf(OWN);
    const meta = [
      undefined,
      7,
      [valid],
      valid.slice(0, -1),
      valid.toUpperCase(),
      `${valid}-more`,
      `ff${valid.slice(2)}`,
      traceparentOf({ ...OWN, traceId: '0'.repeat(32) }),
      traceparentOf({ ...OWN, spanId: '0'.repeat(16) }),
    ].map((traceparent) => ({ traceparent }));
    await connect(url, { queue: 'jobs' }).pushMany(meta, { meta });
    await within('start-up', () => queue.consume(() => {}));
    const attempts = await spans('process jobs', meta.length);
    expect(attempts.map((span) => [span.parentSpanContext, span.links])).toEqual(meta.map(() => [undefined, []]));
  });

  test('of a batch links to its messages, and has the error of one that fails', async () => {
    const { queue, spans } = setUp();
    const reports = [await queue.push(1, { report: true }), await queue.push(2, { report: true })];
    let active;
    queue.consumeMany((_values, { fail }) => {
      active = trace.getActiveSpan();
      fail(1, new TypeError('bad'));
    });
    const [batch] = await spans('process jobs');
    expect([batch.parentSpanContext, batch.spanContext()]).toEqual([undefined, active.spanContext()]);
    expect(linkedIds(batch)).toEqual((await spans('send jobs')).map((span) => span.spanContext().spanId));
    expect(batch.links.map(({ attributes }) => attributes['messaging.message.id'])).toEqual(
      reports.map(({ id }) => id),
    );
    expect(batch.attributes).toMatchObject({ 'messaging.batch.message_count': 2, 'error.type': 'TypeError' });
  });
});

test('with no SDK, nothing is added and jobs run', async () => {
  const queue = connect('memory:', { openTelemetry });
  await queue.pushMany([1, 2], { meta: [null, { n: 1 }] });
  const metas = [];
  queue.consume((_value, { meta }) => metas.push(meta));
  await untilStats(queue, { ready: 0, leased: 0 });
  expect(metas).toEqual([undefined, { n: 1 }]);
});

test.each([true, 'api', {}, trace, { trace }])('what is not the API is refused by name (%#)', (api) => {
  expect(() => createClient('memory:', { openTelemetry: api })).toThrow('invalid: openTelemetry must be');
});
