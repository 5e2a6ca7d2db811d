import { connect as dial } from 'node:net';
import { readInto } from '../../dist/protocol/read-buffer.js';

/** Writes HTTP by hand, so that the server and not the client sets the pace. Each response is small, and comes in one piece. */
export function connect(url) {
  const { hostname, port, host } = new URL(url.includes('//') ? url : `http://${url}`);
  let onResponse;
  const socket = dial({ host: hostname, port, noDelay: true, onread: readInto((chunk) => onResponse(chunk)) });
  const post = (path, body, status) =>
    new Promise((resolve, reject) => {
      onResponse = (chunk) => {
        const response = chunk.toString('latin1');
        if (response.startsWith(status, 9)) resolve(response);
        else reject(new Error(response));
      };
      const headers = `Host: ${host}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
      socket.write(`POST ${path} HTTP/1.1\r\n${headers}\r\n\r\n${body}`);
    });
  return {
    push: (message) => post('/queues/q', JSON.stringify(message), '204'),
    purge: async () => Number((await post('/purge/', '[[], {"queue": "q"}]', '200')).match(/(\d+)\]?$/)[1]),
    size: () => 0,
  };
}
