// Signs POSTs as AWS's SDKs do, for those that are written by hand. The benchmarks use this too.
import { createHmac, hash } from 'node:crypto';

const keys = new Map();

/** The headers, whose names are in lower case, with a date and a signature that covers them all. */
export function signed({ path = '/', headers, body = '' }, { id, secret, at, service }) {
  const date = new Date(at ?? Date.now()).toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = `${date.slice(0, 8)}/us-east-1/${service ?? 'sqs'}/aws4_request`;
  const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
  if (!keys.has(secret + scope)) keys.set(secret + scope, scope.split('/').reduce(hmac, `AWS4${secret}`));
  const all = { ...headers, 'x-amz-date': date };
  const names = Object.keys(all).sort();
  const lines = names.map((name) => `${name}:${all[name]}\n`).join('');
  const request = ['POST', path, '', lines, names.join(';'), hash('sha256', body)].join('\n');
  const signature = hmac(keys.get(secret + scope), `AWS4-HMAC-SHA256\n${date}\n${scope}\n${hash('sha256', request)}`);
  const parts = `Credential=${id}/${scope}, SignedHeaders=${names.join(';')}, Signature=${signature.toString('hex')}`;
  return { ...all, authorization: `AWS4-HMAC-SHA256 ${parts}` };
}
