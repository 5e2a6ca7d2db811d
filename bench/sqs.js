// Loads over SQS's API. Each round has a new queue, and each connection has one request under way.
import { messagesOf, Tally } from './messages.js';
import { byCallers, percentilesOf, timed } from './patterns.js';
import { expectCount, secondsOf } from './steps.js';

let rounds = 0;

async function countAndDelete(client, QueueUrl) {
  const { Attributes } = await client.ask('GetQueueAttributes', { QueueUrl, AttributeNames: ['All'] });
  await client.ask('PurgeQueue', { QueueUrl });
  await client.ask('DeleteQueue', { QueueUrl });
  const counts = ['', 'NotVisible', 'Delayed'].map((state) => Attributes[`ApproximateNumberOfMessages${state}`]);
  return counts.reduce((sum, each) => sum + Number(each), 0);
}

/** The sends are signed before the clock starts. */
const LOADS = {
  sends(clients, QueueUrl, bodies, latencies) {
    const requests = bodies.map((MessageBody) => clients[0].requestOf('SendMessage', { QueueUrl, MessageBody }));
    const send = (client, index) => timed(latencies, () => client.exchange(requests[index]));
    return { run: () => byCallers(clients, clients.length, requests.length, send), left: bodies.length };
  },
  tens(clients, QueueUrl, bodies, latencies) {
    const tally = new Tally(bodies.length);
    const requests = Array.from({ length: bodies.length / 10 }, (_, index) => {
      const Entries = bodies
        .slice(index * 10, index * 10 + 10)
        .map((MessageBody, at) => ({ Id: `${at}`, MessageBody }));
      return clients[0].requestOf('SendMessageBatch', { QueueUrl, Entries });
    });
    const cycle = async (client, index) => {
      await client.exchange(requests[index]);
      for (let left = 10; left > 0; ) {
        const { Messages = [] } = await client.ask('ReceiveMessage', { QueueUrl, MaxNumberOfMessages: left });
        for (const { Body } of Messages) tally.add(JSON.parse(Body));
        const Entries = Messages.map(({ ReceiptHandle }, at) => ({ Id: `${at}`, ReceiptHandle }));
        if (Entries.length > 0) await client.ask('DeleteMessageBatch', { QueueUrl, Entries });
        left -= Entries.length;
      }
    };
    const step = (client, index) => timed(latencies, () => cycle(client, index));
    return { run: () => byCallers(clients, clients.length, requests.length, step).then(() => tally.check()), left: 0 };
  },
};

export async function runSqs(clients, { load, count, isBare }) {
  const [first] = clients;
  const created = await first.ask('CreateQueue', { QueueName: `round-${rounds++}` });
  const { QueueUrl = 'http://127.0.0.1:30000/000000000000/round-0' } = created;
  const bodies = messagesOf('job', count).map((message) => JSON.stringify(message));
  const latencies = [];
  const { run, left } = LOADS[load](clients, QueueUrl, bodies, latencies);
  if (isBare) await first.count();
  const seconds = await secondsOf(run);
  expectCount('left in the queue', await (isBare ? first.count() : countAndDelete(first, QueueUrl)), left);
  return { value: count / seconds, ...percentilesOf(latencies) };
}
