import { connect as dial } from 'node:net';
import { writeParts } from '../../dist/protocol/parts.js';
import { readInto } from '../../dist/protocol/read-buffer.js';

/** The least that a client could do: JSON and a socket. One line is under way at a time, and the calls of a tick share it. */
export function connect(url) {
  let text = '';
  let answer;
  let size = 0;
  const onread = readInto((chunk) => {
    text += chunk.toString('latin1');
    if (chunk.at(-1) === 0x0a) answer(text);
  });
  const [host, port] = url.split(':');
  const socket = dial({ host, port, noDelay: true, onread });
  const ask = (...parts) =>
    new Promise((resolve) => {
      [text, answer] = ['', resolve];
      writeParts(socket, [...parts, '\n']);
    });
  const take = async () => {
    const messages = JSON.parse(await ask());
    size -= messages.length;
    return messages;
  };

  const merging = (send) => {
    let calls = [];
    const flush = async () => {
      const sent = calls;
      calls = [];
      const results = await send(sent);
      sent.forEach(({ resolve }, index) => void resolve(results?.[index]));
    };
    return (json) => new Promise((resolve) => calls.push({ json, resolve }) === 1 && process.nextTick(flush));
  };
  const push = merging(async (calls) => {
    size += calls.length;
    await ask('[', calls.map(({ json }) => json).join(), ']');
  });
  return {
    push: (message) => push(JSON.stringify(message)),
    pull: merging(take),
    pushMany(messages) {
      size += messages.length;
      return ask(JSON.stringify(messages));
    },
    pullMany: take,
    size: () => size,
  };
}
