// Things that a test sets up, each taken down again when the test ends.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { connect as dial } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { createClient, createServer } from '../../dist/index.js';
import { portOf, serveProcess, until } from './processes.js';
import { startProxy } from './proxy.js';

export function closedAfter(thing) {
  onTestFinished(() => thing.close());
  return thing;
}

export function stoppedAfter(process) {
  onTestFinished(() => process.stop());
  return process;
}

export function tempDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'zenqueue-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export async function serve(options) {
  return closedAfter(await createServer({ port: 0, httpPort: 0, ...options }));
}

export async function serveApart(args, options) {
  return stoppedAfter(await serveProcess(args, options));
}

export function connect(url, options) {
  return closedAfter(createClient(url, options));
}

export async function proxyTo(url, options) {
  return closedAfter(await startProxy(url, options));
}

export async function statsOf(client) {
  return (await client.stats(client.name))[client.name];
}

/** Resolves once the client's queue has these counts. */
export function untilStats(client, counts) {
  return until(async () => {
    const stats = await statsOf(client);
    return Object.entries(counts).every(([name, count]) => stats[name] === count);
  });
}

/** Everything that is ready now. */
export function drain(client) {
  return client
    .pullMany(null, { timeoutMs: 0 })
    .catch((error) => (error.code === 'timeout' ? [] : Promise.reject(error)));
}

/** A promise's value or error, with no rejection left unhandled while a test does something else. */
export function outcome(promise) {
  return promise.catch((error) => error);
}

export function recordingLogger() {
  const lines = [];
  const at = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** A bare connection to the native port, or to a `unix:` socket. `next` gives a line, or null once it has closed. */
export async function peer(url) {
  const socket = url.startsWith('unix:')
    ? dial(url.slice(5))
    : dial({ host: '127.0.0.1', port: portOf(url), noDelay: true });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  const reader = createInterface({ input: socket, crlfDelay: Infinity });
  const lines = reader[Symbol.asyncIterator]();
  reader.on('error', () => {});
  socket.on('close', () => reader.close());
  const next = async () => (await lines.next().catch(() => ({}))).value ?? null;
  const send = (...requests) =>
    socket.write(requests.map((each) => `${typeof each === 'string' ? each : JSON.stringify(each)}\r\n`).join(''));
  const reply = async () => JSON.parse(await next());
  const ask = (each) => {
    send(each);
    return reply();
  };
  return { socket, next, send, reply, ask };
}

/** An HTTP request with nothing added or tidied, which `fetch` would do. */
export function http(url, method, path, { body, headers } = {}) {
  return new Promise((resolve, reject) => {
    const onResponse = async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, headers: response.headers, text });
    };
    request({ host: '127.0.0.1', port: portOf(url), method, path, headers, agent: false }, onResponse)
      .on('error', reject)
      .end(body);
  });
}

export async function heapUsed() {
  for (let i = 0; i < 3; i++) await new Promise((resolve) => setImmediate(() => resolve(globalThis.gc())));
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export async function healthOf({ httpUrl }) {
  return (await http(httpUrl, 'GET', '/health')).status;
}

export function untilHealth(server, status) {
  return until(async () => (await healthOf(server)) === status);
}

/** The server's metrics, by name and labels, without `zenqueue_`. */
export async function metricsOf({ httpUrl }) {
  const { text } = await http(httpUrl, 'GET', '/metrics');
  return Object.fromEntries(
    [...text.matchAll(/^zenqueue_(.*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}
