import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect, drain, proxyTo, serve, stoppedAfter, untilStats } from '../support/fixtures.js';
import { blocksOf, ROOT, read } from '../support/manual.js';
import { startPostgres } from '../support/postgres.js';
import { launch, until } from '../support/processes.js';
import { lacks } from '../support/tools.js';

const SCHEMA = read('examples/outbox/outbox.sql');
const [TRANSACTION] = blocksOf(read('docs/recipes.md'), 'sql');
const SIGNALLER = new URL('../support/signal-after-query.js', import.meta.url).href;

describe.skipIf(lacks('initdb'))('the outbox', () => {
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres();
  });
  afterAll(() => postgres?.close());

  async function session() {
    const db = new pg.Client(postgres.url);
    await db.connect();
    onTestFinished(() => db.end());
    return db;
  }

  async function setUp() {
    const db = await session();
    await db.query(`DROP TABLE IF EXISTS outbox, orders; CREATE TABLE orders (email text); ${SCHEMA}`);
    const server = await serve();
    const receipts = connect(`${server.url}/receipts`);
    const ran = [];
    receipts.consume(({ to }) => void ran.push(to));
    const rowCount = async () => (await db.query('SELECT FROM outbox')).rowCount;
    const untilIdle = () => untilStats(receipts, { ready: 0, leased: 0 });
    return {
      db,
      server,
      ran,
      rowCount,
      untilIdle,
      /** Runs the page's transaction, for another address and perhaps with another ending. */
      order: (to, ending = 'COMMIT;', on = db) =>
        on.query(TRANSACTION.replaceAll('ada@example.com', to).replace('COMMIT;', ending)),
      startRelay({ url = server.url, signal, after } = {}) {
        const env = { DATABASE_URL: postgres.url, ZENQUEUE_URL: url, SIGNAL: signal, SIGNAL_AFTER: after };
        const args = [...(signal ? ['--import', SIGNALLER] : []), join(ROOT, 'examples/outbox/relay.js')];
        return stoppedAfter(launch(process.execPath, args, { env }));
      },
      /** Every job that has run, once the outbox and the queue are empty. */
      async allRuns() {
        await until(async () => (await rowCount()) === 0);
        await untilIdle();
        return ran.toSorted();
      },
    };
  }

  describe('a committed job runs once, and one that was rolled back never, if the relay is killed', () => {
    async function setUpOrders() {
      const outbox = await setUp();
      await outbox.order('ada');
      await outbox.order('rolled back', 'ROLLBACK;');
      await outbox.order('bob');
      return outbox;
    }

    /** The jobs that were pushed have ended before the next relay starts, so only a kept key can stop them. */
    async function expectRecovery({ ran, rowCount, untilIdle, startRelay, allRuns }, relay, pushed) {
      expect(await relay.exited).toMatchObject({ signal: 'SIGKILL' });
      await untilIdle();
      expect([ran.toSorted(), await rowCount()]).toEqual([pushed, 2]);
      startRelay();
      expect(await allRuns()).toEqual(['ada', 'bob']);
    }

    test('after it has read the rows', async () => {
      const outbox = await setUpOrders();
      await expectRecovery(outbox, outbox.startRelay({ signal: 'SIGKILL', after: 'SELECT' }), []);
    });

    test('after its push is stored, but before the answer', async () => {
      const outbox = await setUpOrders();
      const proxy = await proxyTo(outbox.server.url);
      proxy.record = true;
      proxy.editReply = (reply) => (proxy.sent.includes('"push') ? '' : reply);
      const relay = outbox.startRelay({ url: proxy.url });
      await until(() => outbox.ran.length === 2);
      relay.stop();
      await expectRecovery(outbox, relay, ['ada', 'bob']);
    });

    test('after its push is answered, but before the delete', async () => {
      const outbox = await setUpOrders();
      // This lock lets the relay read, and holds back its delete.
      const locker = await session();
      await locker.query('BEGIN; LOCK outbox IN SHARE MODE');
      const relay = outbox.startRelay();
      await until(async () => (await outbox.db.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount > 0);
      await relay.stop();
      await locker.query('ROLLBACK');
      await expectRecovery(outbox, relay, ['ada', 'bob']);
    });

    test('after the delete, but before the commit', async () => {
      const outbox = await setUpOrders();
      await expectRecovery(outbox, outbox.startRelay({ signal: 'SIGKILL', after: 'DELETE' }), ['ada', 'bob']);
    });
  });

  test('a row is pushed only once it commits, even if later rows have gone before it', async () => {
    const { order, startRelay, allRuns } = await setUp();
    const slow = await session();
    await order('ada', '', slow);
    await order('bob');
    startRelay();
    expect(await allRuns()).toEqual(['bob']);
    await slow.query('COMMIT');
    expect(await allRuns()).toEqual(['ada', 'bob']);
  });

  test('a second relay passes over the rows that the first one holds', async () => {
    const { order, startRelay, ran, allRuns } = await setUp();
    await order('ada');
    const first = startRelay({ signal: 'SIGSTOP', after: 'SELECT' });
    await first.says(/signalled/);
    await order('bob');
    startRelay();
    await until(() => ran.length > 0);
    expect(ran).toEqual(['bob']);
    first.child.kill('SIGCONT');
    expect(await allRuns()).toEqual(['ada', 'bob']);
  });

  test('two relays share a backlog, and each job runs once', async () => {
    const { db, startRelay, allRuns } = await setUp();
    startRelay();
    startRelay();
    await until(async () => (await db.query("SELECT FROM pg_stat_activity WHERE query = 'COMMIT'")).rowCount === 2);
    await db.query(
      "INSERT INTO outbox (queue, job) SELECT 'receipts', jsonb_build_object('to', n) FROM generate_series(1, 5000) n",
    );
    expect(await allRuns()).toEqual(Array.from({ length: 5000 }, (_, index) => index + 1).sort());
  });

  test('the jobs of a table that was made afresh are not taken for duplicates', async () => {
    const { db, order, startRelay, allRuns } = await setUp();
    await order('ada');
    startRelay();
    await allRuns();
    await db.query(`DROP TABLE outbox; ${SCHEMA}`);
    await order('bob');
    expect(await allRuns()).toEqual(['ada', 'bob']);
  });

  test('rows that are refused stay, and hold up no others', async () => {
    const { db, order, startRelay, ran, rowCount } = await setUp();
    await db.query("INSERT INTO outbox (queue, job) SELECT '', '1' FROM generate_series(1, 150)");
    await order('ada');
    await startRelay().says(/stays in the outbox: .*queue/);
    await until(async () => ran.length > 0 && (await rowCount()) <= 150);
    expect([ran, await rowCount()]).toEqual([['ada'], 150]);
  });

  test('a row that found its queue full is pushed later', async () => {
    const { db, server, startRelay, allRuns } = await setUp();
    const small = connect(`${server.url}/small`);
    await small.configure({ maxLength: 1 });
    await small.push('first');
    await db.query(`INSERT INTO outbox (queue, job) VALUES ('small', '"second"')`);
    await startRelay().says(/stays in the outbox/);
    expect(await drain(small)).toEqual(['first']);
    await db.query("UPDATE outbox SET push_at = push_at - interval '10 s'");
    await allRuns();
    expect(await drain(small)).toEqual(['second']);
  });

  test('a job keeps its large numbers', async () => {
    const { db, server, startRelay } = await setUp();
    await db.query(`INSERT INTO outbox (queue, job) VALUES ('ids', '{"id": 9007199254740993}')`);
    startRelay();
    expect(await connect(`${server.url}/ids`, { raw: true }).pull()).toBe('{"id": 9007199254740993}');
  });
});
