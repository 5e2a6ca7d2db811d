import { ignore } from '../../base/maybe-promise.js';
import type { Client } from '../../client/client.js';
import { LIST_STATES, type ListState } from '../../protocol/listing.js';
import { deadLettersOf, statsOf } from '../connect.js';
import { number, tellPerson } from './text.js';

/** Says where a queue's messages are, after a look at one state found none. */
export async function noteOtherStates(client: Client<string>, empty: ListState): Promise<void> {
  // The command has done its job, so a failure here must not change its exit code.
  const answers = await Promise.all([statsOf(client), deadLettersOf(client)]).catch(ignore);
  if (!answers) return;
  const counts = { ...answers[0], dead: answers[1] };
  const others = LIST_STATES.filter((state) => state !== empty && counts[state] > 0);
  if (others.length === 0) return tellPerson(`zenqueue: queue ${client.name} is empty; stats shows all queues`);
  const found = others.map((state) => `${number(counts[state])} ${state}`).join(', ');
  process.stderr.write(
    `zenqueue: nothing is ${empty} in ${client.name}; ${found} (see list --state ${others.at(-1)})\n`,
  );
}
