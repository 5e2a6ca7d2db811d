import { AckPolicy, connect as dial, RetentionPolicy, StorageType } from 'nats';

/** A work queue in memory, with publishes in flight together and acks that are not waited for. */
export async function connect(servers) {
  const connection = await dial({ servers });
  const manager = await connection.jetstreamManager();
  await manager.streams.add({
    name: 'q',
    subjects: ['q'],
    retention: RetentionPolicy.Workqueue,
    storage: StorageType.Memory,
  });
  await manager.consumers.add('q', { durable_name: 'c', ack_policy: AckPolicy.Explicit, max_ack_pending: 20_000 });
  const stream = connection.jetstream();
  const consumer = await stream.consumers.get('q', 'c');
  const size = async () => (await manager.streams.info('q')).state.messages;
  return {
    pushMany: (messages) =>
      Promise.all(messages.map((message) => stream.publish('q', Buffer.from(JSON.stringify(message))))),
    async work(handler, finished) {
      const callback = (message) => {
        handler(message.json());
        message.ack();
      };
      const messages = await consumer.consume({ max_messages: 2000, callback });
      await finished;
      await messages.close();
      while ((await size()) > 0);
    },
    size,
  };
}
