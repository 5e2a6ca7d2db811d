// Runs the shop's jobs. Start as many as you like. Ctrl-C finishes the running jobs.
import { PermanentError } from 'zenqueue';
import { chores, client, mail, reminders, webhooks } from './queues.js';

const OUTSIDE_URL = process.env.OUTSIDE_URL ?? 'http://127.0.0.1:3090';

/** The dashboard shows what this throws, so the text says who answered what. */
async function post(path, body, signal) {
  const response = await fetch(OUTSIDE_URL + path, { method: 'POST', body: JSON.stringify(body), signal });
  const answer = `${path} answered ${response.status}: ${await response.text()}`;
  if (response.status === 422) throw new PermanentError(answer);
  if (!response.ok) throw new Error(answer);
}

// The server keeps both of these, and it does no harm that every worker sets them.
await mail.configure({ rate: { count: 20, perMs: 1000 } });
await chores.schedule('nightly', 'Sales report', { cron: '0 3 * * *', timeZone: 'Europe/Paris', key: 'nightly' });

const options = { concurrency: 8, timeoutMs: 10_000, onError: (error) => console.error(error.message) };

// Mail gives up within a second, so that you soon have dead letters to look at. A real shop would wait longer.
mail.consume((letter, { signal }) => post('/mail', letter, signal), { ...options, maxAttempts: 3, backoffMs: 200 });

// A dead letter loses its place in its group. So a webhook is tried until it works, and the customer's later ones wait.
webhooks.consume((hook, { signal }) => post(`/hooks/${hook.customer}`, hook, signal), {
  ...options,
  maxAttempts: Infinity,
  backoffMs: 60_000,
});

// A rate belongs to one queue, so all mail goes through the same one.
reminders.consume((letter) => mail.push(letter), options);
chores.consume((subject) => mail.push({ to: 'owner@example.com', subject }), options);

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => client.close());
console.log('working');
