import { connect as dial } from 'node:net';
import { readInto } from '../../dist/protocol/read-buffer.js';
import { signed } from '../../test/support/aws-signature.js';

export const SECRET = 'secret-of-the-benchmark';

/** Writes signed requests of the JSON protocol by hand, since an SDK would set the pace and not the server. */
export function connect(url) {
  const { hostname, port, host } = new URL(url.includes('//') ? url : `http://${url}`);
  let onChunk;
  const socket = dial({ host: hostname, port, noDelay: true, onread: readInto((chunk) => onChunk(chunk)) });
  const requestOf = (action, input) => {
    const body = JSON.stringify(input);
    const own = { host, 'content-type': 'application/x-amz-json-1.0', 'x-amz-target': `AmazonSQS.${action}` };
    const headers = Object.entries(signed({ headers: own, body }, { id: 'bench', secret: SECRET }));
    const head = headers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
    return Buffer.from(`POST / HTTP/1.1\r\n${head}content-length: ${body.length}\r\n\r\n${body}`);
  };
  /** Gives the body of the response. */
  const exchange = (request) =>
    new Promise((resolve, reject) => {
      let text = '';
      onChunk = (chunk) => {
        text += chunk.toString('latin1');
        const start = text.indexOf('\r\n\r\n') + 4;
        if (start < 4 || text.length - start < Number(/content-length: (\d+)/i.exec(text)?.[1] ?? 0)) return;
        if (text[9] === '2') resolve(text.slice(start));
        else reject(new Error(text));
      };
      socket.write(request);
    });
  const ask = async (action, input) => JSON.parse((await exchange(requestOf(action, input))) || '{}');
  const count = async () =>
    Number(await exchange(`POST /purge/ HTTP/1.1\r\nhost: ${host}\r\ncontent-length: 0\r\n\r\n`));
  return { requestOf, exchange, ask, count };
}
