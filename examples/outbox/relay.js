// Moves jobs from the table of outbox.sql to their queues. Start as many as you like, and kill them at any time.
// It ends if it loses the database, so run it under something that restarts it. It needs the package `pg`.
//   DATABASE_URL=postgres://… ZENQUEUE_URL=zenq://… node examples/outbox/relay.js
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { createClient } from 'zenqueue';

/** A relay that dies between a push and its commit leaves the row. Another must push it again within this time. */
const KEEP_MS = 86_400_000;

// With `raw`, a job stays text, so its large numbers survive.
const client = createClient(process.env.ZENQUEUE_URL, { raw: true, token: process.env.ZENQUEUE_TOKEN });
const db = new pg.Client(process.env.DATABASE_URL);
await db.connect();

for (;;) {
  // The timeout frees the rows of a relay that hangs, or whose machine has gone.
  await db.query("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '60 s'");
  // It remembers no position in the table, since an earlier row can commit later.
  const { rows } = await db.query(
    'SELECT id, queue, job::text FROM outbox WHERE push_at <= now() ORDER BY push_at LIMIT 100 FOR UPDATE SKIP LOCKED',
  );
  const pushed = [];
  const failed = [];
  await Promise.all(
    rows.map(async ({ id, queue, job }) => {
      try {
        await client.queue(queue).push(job, { key: id, keepMs: KEEP_MS });
        pushed.push(id);
      } catch (error) {
        console.error(`row ${id} stays in the outbox: ${error.message}`);
        failed.push(id);
      }
    }),
  );
  if (pushed.length > 0) await db.query('DELETE FROM outbox WHERE id = ANY($1)', [pushed]);
  // These are put off, so that a full queue or a bad row does not hold up the rest.
  if (failed.length > 0) await db.query("UPDATE outbox SET push_at = now() + '10 s' WHERE id = ANY($1)", [failed]);
  await db.query('COMMIT');
  if (rows.length === 0) await sleep(200);
}
