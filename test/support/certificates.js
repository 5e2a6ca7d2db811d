import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDirectory } from './fixtures.js';

/** A self-signed certificate for 127.0.0.1, or for `name`. */
export function makeCertificate(name = 'IP:127.0.0.1') {
  const directory = tempDirectory();
  const [tlsCert, tlsKey] = ['cert.pem', 'key.pem'].map((file) => join(directory, file));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test'.split(' ');
  execFileSync('openssl', [...request, '-addext', `subjectAltName=${name}`, '-keyout', tlsKey, '-out', tlsCert], {
    stdio: 'ignore',
  });
  return { tlsCert, tlsKey, ca: readFileSync(tlsCert) };
}
