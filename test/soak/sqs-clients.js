// A fourth load: AWS's SDK on a FIFO queue and a standard one, with each call going to any of the servers.
import { setTimeout as sleep } from 'node:timers/promises';
import { createSdk } from '../support/aws-sdk.js';
import { until } from '../support/processes.js';
import { range } from '../support/random.js';

const [FIFO, STANDARD, DEAD] = ['sqs.fifo', 'sqs', 'sqs-dead'];
const GROUPS = 4;
const MAX_BACKLOG = 200;
const isPoison = (serial) => serial % 100 === 99;

export class SqsClients {
  /** By group: how many sends have been confirmed, and the id under which each first arrived. */
  #sent = range(GROUPS).map(() => 0);
  #arrived = range(GROUPS).map(() => []);
  #serials = 0;
  /** The confirmed messages of the standard queue that have not yet ended where they should. */
  #open = new Set();
  #ended = new Set();
  #problems = new Set();
  #isWorking = true;
  #working = [];

  constructor(urls, random) {
    const requestHandler = { requestTimeout: 2500, throwOnRequestTimeout: true };
    this.clients = urls.map((url) => createSdk(url, { requestHandler, useQueueUrlAsEndpoint: false }));
    this.random = random;
  }

  async setUp() {
    const RedrivePolicy = JSON.stringify({
      deadLetterTargetArn: `arn:aws:sqs:us-east-1:0:${DEAD}`,
      maxReceiveCount: 3,
    });
    const queues = { [DEAD]: {}, [STANDARD]: { RedrivePolicy }, [FIFO]: { FifoQueue: 'true' } };
    for (const [QueueName, more] of Object.entries(queues))
      await this.#ask('createQueue', { QueueName, Attributes: { VisibilityTimeout: '1', ...more } });
    this.#working = [FIFO, FIFO, STANDARD, DEAD].map((queue) => this.#work(queue));
  }

  async run(isRunning) {
    const loop = async (step) => {
      for (; isRunning(); await sleep(20)) if (this.#backlog < MAX_BACKLOG) await step();
    };
    await Promise.all([
      ...range(GROUPS).map((group) => loop(() => this.#sendInOrder(group))),
      loop(() => this.#sendTen()),
    ]);
  }

  /** For when the faults are over. */
  async account() {
    await until(() => this.#backlog === 0, { everyMs: 100, timeoutMs: 60_000 }).catch(() =>
      this.#problems.add('lost a message that was sent over SQS'),
    );
    const sqsInOrder = this.#arrived.flat().length;
    return { sqsInOrder, sqsStandard: this.#ended.size, problems: [...this.#problems] };
  }

  async close() {
    this.#isWorking = false;
    await Promise.all(this.#working);
    for (const client of this.clients) client.destroy();
  }

  get #backlog() {
    return this.#sent.reduce(
      (sum, count, group) => sum + Math.max(count - this.#arrived[group].length, 0),
      this.#open.size,
    );
  }

  /** Tries until it is answered. A refusal is a problem, unless it is of an expired handle. */
  async #ask(method, input) {
    for (; this.#isWorking; await sleep(20)) {
      try {
        return await this.random.pick(this.clients)[method](input);
      } catch (error) {
        if (!(error.$metadata?.httpStatusCode >= 400 && error.$metadata.httpStatusCode <= 500)) continue;
        if (!error.message.includes('expired')) this.#problems.add(`answered ${method} with ${error.message}`);
        break;
      }
    }
    return {};
  }

  /** One send in three is repeated even though it was confirmed. */
  async #sendInOrder(group) {
    const number = this.#sent[group];
    const ids = { MessageGroupId: `${group}`, MessageDeduplicationId: `${group}-${number}` };
    for (const _ of range(number % 3 === 0 ? 2 : 1))
      await this.#ask('sendMessage', { QueueUrl: FIFO, MessageBody: `[${group},${number}]`, ...ids });
    this.#sent[group]++;
  }

  async #sendTen() {
    const Entries = range(10).map(() => ({ Id: `${this.#serials}`, MessageBody: `${this.#serials++}` }));
    const { Successful = [] } = await this.#ask('sendMessageBatch', { QueueUrl: STANDARD, Entries });
    for (const { Id } of Successful) if (!this.#ended.has(Number(Id))) this.#open.add(Number(Id));
  }

  async #work(QueueUrl) {
    while (this.#isWorking) {
      const { Messages = [] } = await this.#ask('receiveMessage', {
        QueueUrl,
        MaxNumberOfMessages: 10,
        WaitTimeSeconds: 1,
      });
      const done = Messages.filter(({ Body, MessageId }) => this.#handle(QueueUrl, JSON.parse(Body), MessageId));
      const Entries = done.map(({ ReceiptHandle }, at) => ({ Id: `${at}`, ReceiptHandle }));
      if (Entries.length > 0) await this.#ask('deleteMessageBatch', { QueueUrl, Entries });
    }
  }

  /** Returns whether the message is to be deleted. */
  #handle(queue, value, id) {
    if (queue === FIFO) {
      const [group, number] = value;
      const arrived = this.#arrived[group];
      if (number > arrived.length) this.#problems.add('broke the order of a FIFO group');
      arrived[number] ??= id;
      if (arrived[number] !== id) this.#problems.add('stored a duplicate in a FIFO queue');
      return true;
    }
    if (queue === STANDARD && isPoison(value)) return false;
    this.#open.delete(value);
    this.#ended.add(value);
    return true;
  }
}
