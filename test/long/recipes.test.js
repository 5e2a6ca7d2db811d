import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { drain, statsOf, untilStats } from '../support/fixtures.js';
import { until } from '../support/processes.js';
import { compileRecipes, RECIPES, setUpRecipe } from '../support/recipes.js';

let compiled;
beforeAll(async () => {
  compiled = await compileRecipes();
});

const tested = [];

/** The tests of the recipe with this heading. `edit` makes a change to its code that its text describes. */
function recipe(title, defineTests) {
  tested.push(title);
  const setUp = ({ edit = (code) => code, ...options } = {}) =>
    setUpRecipe(compiled.get('app'), edit(compiled.get(title)), options);
  describe(title, () => defineTests(setUp));
}

const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const untilCalls = (calls, count) => until(() => calls.length >= count);

test('every recipe in TypeScript has tests', () => {
  expect([...RECIPES.keys()].filter((title) => RECIPES.get(title).length > 0)).toEqual(tested);
});

recipe("Obey a provider's 429", (setUp) => {
  test('all of 50 mails are sent once, although one is refused more often than it has attempts', async () => {
    const sent = [];
    let refusals = 0;
    const { node, queue } = await setUp({
      onCall({ number, answer }) {
        if (number === 0) refusals++;
        if (refusals <= 6) return answer(429, { 'Retry-After': '0.1' });
        sent.push(number);
        answer();
      },
    });
    const emails = queue('emails');
    await emails.push({ number: 0 }, { priority: 1 });
    await emails.pushMany(numbers(49).map((index) => ({ number: index + 1 })));
    node();
    await untilStats(emails, { ready: 0, delayed: 0, leased: 0 });
    expect(await drain(queue('emails.dead'))).toEqual([]);
    expect(sent.sort((a, b) => a - b)).toEqual(numbers(50));
  });

  const inAMinute = () => new Date(Date.now() + 61_000).toUTCString();
  test.each([
    ['seconds', () => '120', 120_000, 0],
    ['a date', inAMinute, 60_000, 1000],
    ['missing', () => undefined, 5000, 0],
    ['a date in the past', () => new Date(0).toUTCString(), 5000, 0],
    ['absurd', () => '1e30', 3_600_000, 0],
  ])('the queue is paused for the right time if Retry-After is %s', async (_form, header, waitMs, roundingMs) => {
    let refusedAt;
    const { node, queue } = await setUp({
      onCall({ answer }) {
        refusedAt = Date.now();
        answer(429, header() && { 'Retry-After': header() });
      },
    });
    const emails = queue('emails');
    await emails.push({});
    node();
    const pausedUntil = await until(async () => (await emails.configure()).pausedUntil);
    // The server's clock and this one may differ by a few milliseconds.
    expect(pausedUntil).toBeGreaterThan(refusedAt + waitMs - 100);
    expect(pausedUntil).toBeLessThan(Date.now() + waitMs + roundingMs + 100);
  });

  test('any other refusal is a failed attempt', async () => {
    const { node, queue } = await setUp({ onCall: ({ answer }) => answer(500) });
    const emails = queue('emails');
    await emails.push({}, { key: 'mail' });
    node();
    expect(await until(async () => (await emails.status({ key: 'mail' })).error)).toMatch(/^500/);
  });

  test('with groups and no pause, other customers go on while one is held', async () => {
    let isLimited = true;
    const { node, queue, calls } = await setUp({
      edit: (code) => code.replace(', { pause: true }', ''),
      onCall: ({ customer, answer }) => answer(customer === 'ada' && isLimited ? 429 : 200, { 'Retry-After': '600' }),
    });
    const emails = queue('emails');
    const push = (customer) =>
      emails.pushMany(
        numbers(25).map((number) => ({ customer, number })),
        { group: customer },
      );
    const triesOf = (name) => calls.filter(({ customer }) => customer === name).map(({ number }) => number);
    await push('ada');
    node();
    await untilStats(emails, { delayed: 1 });
    await push('bob');
    await untilStats(emails, { ready: 24, leased: 0 });
    expect([triesOf('ada'), triesOf('bob')]).toEqual([[0], numbers(25)]);

    isLimited = false;
    await emails.retry({ id: (await emails.list({ state: 'delayed' })).messages[0].id });
    await untilStats(emails, { ready: 0, leased: 0 });
    expect(triesOf('ada')).toEqual([0, ...numbers(25)]);
  });
});

recipe('Process a webhook once', (setUp) => {
  async function setUpWebhook() {
    const { load, queue } = await setUp();
    const { onWebhook } = await load();
    const send = (id) => onWebhook(new Request('http://127.0.0.1/', { method: 'POST', body: JSON.stringify({ id }) }));
    return { send, events: queue('events') };
  }

  test('an event is one job, whether it comes again before, during or after that job', async () => {
    const { send, events } = await setUpWebhook();
    const responses = await Promise.all([send('a'), send('a')]);
    const leases = await events.reserve(10);
    responses.push(await send('a'));
    await events.ack(leases);
    responses.push(await send('a'), await send('b'));
    expect(responses.map(({ status }) => status)).toEqual([204, 204, 204, 204, 204]);
    expect([leases.map(({ value }) => value), await drain(events)]).toEqual([[{ id: 'a' }], [{ id: 'b' }]]);
  });

  test('an event whose job is dead is taken again', async () => {
    const { send, events } = await setUpWebhook();
    await send('a');
    await events.release(await events.reserve(1), { dead: true });
    await send('a');
    expect(await drain(events)).toEqual([{ id: 'a' }]);
  });

  test('an event that could not be stored is not answered with success', async () => {
    const { send, events } = await setUpWebhook();
    await events.configure({ maxLength: 1 });
    await send('a');
    await expect(send('b')).rejects.toMatchObject({ code: 'full' });
  });
});

recipe('Poll a job from a page', (setUp) => {
  test.each([
    ['done', (lease) => lease.ack()],
    ['dead', (lease) => lease.release({ dead: true, error: 'not for users to see' })],
  ])('the page follows an export until it is %s', async (state, end) => {
    const { load, queue } = await setUp();
    const { startExport, showExport } = await load();
    const id = await startExport(7);
    const poll = async () => (await showExport(7, id)).json();
    expect(await poll()).toEqual({ state: 'ready' });
    const [lease] = await queue('exports').reserve(1);
    expect([lease.value, await poll()]).toEqual([{ user: 7, id }, { state: 'leased' }]);
    await end(lease);
    expect(await poll()).toEqual({ state });
  });

  test("an export that never existed, or is another user's, is not found", async () => {
    const { startExport, showExport } = await (await setUp()).load();
    const id = await startExport(7);
    expect([(await showExport(7, 'other')).status, (await showExport(8, id)).status]).toEqual([404, 404]);
  });
});

recipe('Run critical jobs first', (setUp) => {
  test('codes start beside a backlog of reports, and take the slots that reports free', async () => {
    const { node, queue, calls } = await setUp();
    await queue('reports').pushMany(numbers(20));
    node();
    await untilCalls(calls, 6);
    await queue('codes').pushMany(numbers(20));
    await untilCalls(calls, 8);
    for (const index of numbers(6)) {
      calls[index].answer();
      await untilCalls(calls, 9 + index);
    }
    expect(calls.map(({ name }) => name)).toEqual([...Array(6).fill('buildReport'), ...Array(8).fill('sendCode')]);
    expect(await statsOf(queue('codes'))).toMatchObject({ leased: 8, ready: 12 });
  });
});

recipe('Run several jobs at a time for each customer', (setUp) => {
  test("three of a customer's jobs can be leased at once, and another customer's beside them", async () => {
    const { load, queue } = await setUp();
    const { startImport } = await load();
    // So many that no group is left empty by chance.
    await Promise.all(numbers(200).map((number) => startImport('ada', `${number}.csv`)));
    await startImport('bob', '0.csv');
    const leases = await queue('imports').reserve(100);
    expect(leases.map(({ value }) => value.customer)).toEqual(['ada', 'ada', 'ada', 'bob']);
  });
});

recipe('Tracing', (setUp) => {
  const TRACED = `
    import { trace } from '@opentelemetry/api';
    import { NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
    const print = (span) => console.log(JSON.stringify([span.name, span.spanContext(), span.parentSpanContext]));
    const exporter = { export: (spans, done) => done({ code: 0 }, spans.forEach(print)) };
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    const tracer = trace.getTracer('test');
    // As the instrumentation of fetch does.
    const { fetch } = globalThis;
    globalThis.fetch = (...args) => tracer.startActiveSpan('fetch', (span) => fetch(...args).finally(() => span.end()));
    const { emails } = await import('./recipe.js');
    if (process.argv[2]) await tracer.startActiveSpan('request', (span) => emails.push({}).finally(() => span.end()));`;

  async function start(...args) {
    const { node, write, queue } = await setUp({ onCall: ({ answer }) => answer() });
    write('traced.js', TRACED);
    const program = node(['traced.js', ...args]);
    /** The context of the span with this name, and that of its parent. */
    const span = async (name) => JSON.parse((await program.says(new RegExp(`^\\["${name}".*\n`, 'm')))[0]).slice(1);
    return { span, queue };
  }

  test("a request, its push, the attempt and the handler's own span are one trace", async () => {
    const { span } = await start('push');
    const spans = [await span('request'), await span('send emails'), await span('process emails'), await span('fetch')];
    const ids = ({ traceId, spanId }) => [traceId, spanId];
    expect(spans.slice(1).map(([, parent]) => ids(parent))).toEqual(spans.slice(0, -1).map(([own]) => ids(own)));
  });

  test('an attempt joins the trace that a producer has put in meta itself', async () => {
    const { span, queue } = await start();
    const [traceId, spanId] = ['a'.repeat(32), 'b'.repeat(16)];
    await queue('emails').push({}, { meta: { traceparent: `00-${traceId}-${spanId}-01` } });
    expect((await span('process emails'))[1]).toMatchObject({ traceId, spanId });
  });
});

recipe('Validate a payload', (setUp) => {
  test('bad jobs are dead after one attempt, with the reason, and only the good one is handled', async () => {
    const { node, queue, calls } = await setUp({ onCall: ({ answer }) => answer() });
    const emails = queue('emails');
    const bad = [null, 'ada', [], {}, { to: 7 }];
    await emails.pushMany([...bad, { to: 'ada' }]);
    node();
    await untilStats(emails, { ready: 0, leased: 0 });
    expect((await queue('emails.dead').list()).messages).toMatchObject(
      bad.map((value) => ({ value, attempt: 1, error: '"to" must be a string' })),
    );
    expect(calls.map(({ job }) => job)).toEqual([{ to: 'ada' }]);
  });
});

recipe('Develop with a watcher or hot reload', (setUp) => {
  /** Starts it in a process group of its own, as a shell does, and gives it a job that does not end. */
  async function startBusy({ node, queue, calls }, args) {
    const program = node(args, { detached: true });
    const signalAll = (signal) => process.kill(-program.child.pid, signal);
    let hasEnded = false;
    program.exited.then(() => (hasEnded = true));
    onTestFinished(() => void (hasEnded || signalAll('SIGKILL')));
    const emails = queue('emails');
    await emails.push('running', { key: 'running' });
    await untilCalls(calls, 1);
    return { program, emails, signalAll };
  }

  const WATCH = ['--watch', 'recipe.js'];
  const VITE = [
    '--input-type=module',
    '-e',
    `import { createServer } from ${JSON.stringify(import.meta.resolve('vite'))};
    const server = await createServer({ server: { host: '127.0.0.1', ws: false }, ssr: { external: ['zenqueue'] } });
    await server.environments.ssr.runner.import('/entry.js');`,
  ];
  const ENTRY = "import './recipe.js'; console.log('loaded', globalThis.loads = (globalThis.loads ?? 0) + 1);";

  test('under node --watch, the new code gets the running job, which has lost no attempt', async () => {
    const project = await setUp();
    await startBusy(project, WATCH);
    project.saveApp('second');
    await untilCalls(project.calls, 2);
    expect(project.calls[1]).toMatchObject({ job: 'running', attempt: 1, edition: 'second' });
  });

  test("under Vite's reloads, the running job goes on, and one consumer gives the next to the new code", async () => {
    const project = await setUp();
    project.write('entry.js', ENTRY);
    const { program, emails } = await startBusy(project, VITE);
    project.saveApp('second');
    await program.says(/loaded 2/);
    // A second consumer would be idle, and take one of these at once.
    await emails.pushMany(['next', 'last']);
    for (const index of numbers(3)) {
      await untilCalls(project.calls, index + 1);
      project.calls[index].answer();
    }
    await untilStats(emails, { ready: 0, leased: 0, waiting: 1 });
    expect(project.calls).toMatchObject([
      { job: 'running', attempt: 1, edition: 'first' },
      { job: 'next', attempt: 1, edition: 'second' },
      { job: 'last', attempt: 1, edition: 'second' },
    ]);
  });

  test.each([
    ['node --watch', WATCH],
    ['Vite', VITE],
  ])('Ctrl-C under %s hands the running job back', async (_tool, args) => {
    const project = await setUp();
    project.write('entry.js', ENTRY);
    const { program, emails, signalAll } = await startBusy(project, args);
    signalAll('SIGINT');
    await program.exited;
    expect(await emails.status({ key: 'running' })).toMatchObject({ state: 'ready', attempt: 0 });
  });
});

recipe('Push from a serverless or edge function', (setUp) => {
  const MAIL = { to: 'ada@example.com' };

  test('the job arrives as an object, and a repeat stores nothing even after it has ended', async () => {
    const { load, queue } = await setUp({ token: 'secret' });
    const { pushMail } = await load();
    const [emails, key] = [queue('emails'), 'ada+1@example.com&delay=60'];
    await pushMail(MAIL, key, 'secret');
    expect(await drain(emails)).toEqual([MAIL]);
    await pushMail(MAIL, key, 'secret');
    expect([await drain(emails), await emails.status({ key })]).toMatchObject([[], { state: 'done' }]);
  });

  test('a refused push throws', async () => {
    const { pushMail } = await (await setUp({ token: 'secret' })).load();
    await expect(pushMail(MAIL, 'key', 'wrong')).rejects.toThrow('401');
  });

  test('without the Content-Type, the job arrives as a string', async () => {
    const edit = (code) => code.replace("'Content-Type': 'application/json',", '');
    const { load, queue } = await setUp({ token: 'secret', edit });
    await (await load()).pushMail(MAIL, 'key', 'secret');
    expect(await drain(queue('emails'))).toEqual([JSON.stringify(MAIL)]);
  });
});
