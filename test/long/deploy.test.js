// Runs what the Dockerfile and the Kubernetes example say to run, against the build and with no container.
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { DEFAULT_HTTP_PORT, DEFAULT_PORT } from '../../dist/protocol/names.js';
import { makeCertificate } from '../support/certificates.js';
import { connect, http, statsOf, stoppedAfter, tempDirectory, untilHealth } from '../support/fixtures.js';
import { launch, portOf, zenqueue } from '../support/processes.js';
import { lacks } from '../support/tools.js';

const TOKEN = 'secret';
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

/** The text after each instruction of the last stage, by the instruction's name. */
const image = Object.fromEntries(
  [
    ...read('Dockerfile')
      .split(/^FROM /m)
      .at(-1)
      .replaceAll('\\\n', '')
      .matchAll(/^([A-Z]+) (.*)/gm),
  ].map(([, name, text]) => [name, text]),
);
const imageEnv = Object.fromEntries(image.ENV.split(/ +/).map((pair) => pair.split('=')));

const manifest = Object.fromEntries(
  parseAllDocuments(read('examples/kubernetes.yaml')).map((document) => [document.get('kind'), document.toJS()]),
);
const [serverPod, workerPod] = [manifest.StatefulSet, manifest.Deployment].map(({ spec }) => spec.template);
const [[serverContainer], [workerContainer]] = [serverPod, workerPod].map(({ spec }) => spec.containers);

function envOf(container) {
  const own = container.env.map(({ name, value, valueFrom }) => [name, valueFrom?.secretKeyRef ? TOKEN : value]);
  return Object.fromEntries(own);
}

/** The image's own command, moved to loopback, free ports and a temporary directory. */
async function startServer(variables, data = join(tempDirectory(), 'data')) {
  const places = { ZENQUEUE_INTERFACE: '127.0.0.1', ZENQUEUE_PORT: '0', ZENQUEUE_HTTP_PORT: '0', ZENQUEUE_DATA: data };
  const env = { ...imageEnv, ...variables, ...places };
  const server = stoppedAfter(zenqueue(JSON.parse(image.CMD), { env }));
  const { url, httpUrl } = JSON.parse((await server.says(/^.*listening on.*\n/m))[0]);
  return { ...server, url, httpUrl, data, env: { ...env, ZENQUEUE_HTTP_PORT: `${portOf(httpUrl)}` } };
}

function breakStore(server) {
  renameSync(server.data, `${server.data}-moved`);
  return untilHealth(server, 503);
}

describe('the Dockerfile', () => {
  const checkHealth = async ({ env }) =>
    (await launch('sh', ['-c', image.HEALTHCHECK.split(' CMD ')[1]], { env }).exited).code;

  test('runs under an init process, not as root, on the default ports and with its data on the volume', () => {
    expect(JSON.parse(image.ENTRYPOINT)).toEqual(['tini', '--', 'zenqueue']);
    expect(image.USER).toMatch(/^[1-9]\d*:[1-9]\d*$/);
    expect(imageEnv).toEqual({ ZENQUEUE_INTERFACE: '0.0.0.0', ZENQUEUE_DATA: image.VOLUME });
    expect(image.EXPOSE).toBe(`${DEFAULT_PORT} ${DEFAULT_HTTP_PORT}`);
    expect(image.HEALTHCHECK).toContain(`:-${DEFAULT_HTTP_PORT}}`);
  });

  test('its command stops cleanly on SIGTERM, and the next one has the messages', async () => {
    const first = await startServer();
    await connect(first.url).push('kept');
    expect(await first.stop('SIGTERM')).toMatchObject({ code: 0 });
    const second = await startServer({}, first.data);
    expect(await connect(second.url).pull({ timeoutMs: 0 })).toBe('kept');
  });

  test.skipIf(lacks('curl'))('its health check follows the store, with a token and another port', async () => {
    const server = await startServer({ ZENQUEUE_TOKEN: TOKEN });
    expect(await checkHealth(server)).toBe(0);
    await breakStore(server);
    expect(await checkHealth(server)).toBe(1);
  });

  test.skipIf(lacks('curl', 'openssl'))('its health check passes over TLS', async () => {
    const { tlsCert, tlsKey } = makeCertificate('DNS:queue.example.com');
    expect(await checkHealth(await startServer({ ZENQUEUE_TLS_CERT: tlsCert, ZENQUEUE_TLS_KEY: tlsKey }))).toBe(0);
  });
});

describe('the Kubernetes example', () => {
  const containerPortOf = (name) => serverContainer.ports.find((port) => port.name === name).containerPort;

  async function probe(server) {
    const statuses = {};
    for (const kind of ['startup', 'readiness', 'liveness']) {
      const { path, port } = serverContainer[`${kind}Probe`].httpGet;
      expect(containerPortOf(port)).toBe(DEFAULT_HTTP_PORT);
      statuses[kind] = (await http(server.httpUrl, 'GET', path)).status;
    }
    return statuses;
  }

  test('its parts agree with each other and with the image', () => {
    const { metadata, spec } = manifest.Service;
    expect(spec.selector).toEqual(serverPod.metadata.labels);
    expect(spec.ports.map(({ port }) => port).join(' ')).toBe(image.EXPOSE);
    expect(envOf(workerContainer).ZENQUEUE_URL).toBe(`zenq://${metadata.name}:${DEFAULT_PORT}`);
    const [claim] = manifest.StatefulSet.spec.volumeClaimTemplates;
    expect(serverContainer.volumeMounts).toEqual([{ name: claim.metadata.name, mountPath: image.VOLUME }]);
    expect(`${serverPod.spec.securityContext.fsGroup}`).toBe(image.USER.split(':')[1]);
    const [, timeoutSeconds] = /--timeout (\d+)s/.exec(workerContainer.args.join(' '));
    expect(workerPod.spec.terminationGracePeriodSeconds).toBeGreaterThan(Number(timeoutSeconds));
  });

  test('its probes need no token, and a failing store makes the server unready but not dead', async () => {
    const server = await startServer(envOf(serverContainer));
    expect((await http(server.httpUrl, 'GET', '/metrics')).status).toBe(401);
    expect(await probe(server)).toEqual({ startup: 200, readiness: 200, liveness: 200 });
    await breakStore(server);
    expect(await probe(server)).toMatchObject({ readiness: 503, liveness: 200 });
  });

  test('its worker does a job with the token, and stops cleanly on SIGTERM', async () => {
    const { url } = await startServer(envOf(serverContainer));
    const env = { ...imageEnv, ...envOf(workerContainer), ZENQUEUE_URL: url };
    const worker = stoppedAfter(zenqueue(workerContainer.args, { env }));
    const emails = connect(`${url}/emails`, { token: TOKEN });
    await emails.push('ada@example.com');
    await worker.says(/ada@example\.com/);
    expect(await worker.stop('SIGTERM')).toMatchObject({ code: 0 });
    expect((await statsOf(emails)).totals.acked).toBe(1);
  });
});
