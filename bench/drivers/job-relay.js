import { connect as dial } from 'node:net';
import { readInto } from '../../dist/protocol/read-buffer.js';

/** The least that a producer or a worker could do: JSON and a socket. The acks of a tick share a write. */
export function connect(url) {
  let onChunk;
  const [host, port] = url.split(':');
  const socket = dial({ host, port, noDelay: true, onread: readInto((chunk) => onChunk(chunk)) });
  return {
    push: (message, options) =>
      new Promise((resolve) => {
        onChunk = () => resolve();
        socket.write(`${JSON.stringify([message, options])}\n`);
      }),
    work(handler, finished) {
      let rest = '';
      let acks = 0;
      const sendAcks = () => {
        socket.write('\n'.repeat(acks));
        acks = 0;
      };
      const ack = () => ++acks === 1 && setImmediate(sendAcks);
      onChunk = (chunk) => {
        const lines = (rest + chunk.toString('latin1')).split('\n');
        rest = lines.pop();
        for (const line of lines) handler(JSON.parse(line)[0]).then(ack);
      };
      socket.write('\n');
      return finished;
    },
    size: () => 0,
  };
}
