import { createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { toUtf8 } from '../protocol/text.js';
import { watchFiles } from './watched-files.js';

/** The certificate and key of the moment. A connection keeps those that it began with. */
export interface TlsFiles {
  readonly context: SecureContext;
}

function contextOf(contents: Buffer[], isRenewal: boolean): SecureContext {
  const [cert, key] = contents.map((bytes) => toUtf8(bytes, undefined).toString());
  if (cert.trim() === '' || key.trim() === '') throw new Error('the file of --tls-cert or --tls-key is empty');
  try {
    const context = createSecureContext({ cert, key });
    // That notices a wrong key only if it is of the certificate's kind, and a renewal may go from RSA to EC.
    if (isRenewal && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error('the key is of another kind');
    return context;
  } catch (error) {
    throw new Error(`--tls-cert and --tls-key must be a PEM certificate and its key (${messageOf(error)})`);
  }
}

export async function openTlsFiles(cert: string, key: string, logger: Logger, closing: AbortSignal): Promise<TlsFiles> {
  const current = {} as { context: SecureContext };
  const files = [
    { flag: '--tls-cert', path: cert },
    { flag: '--tls-key', path: key },
  ];
  const apply = (contents: Buffer[], isFirst: boolean): void => {
    current.context = contextOf(contents, !isFirst);
    if (!isFirst) logger.info({}, 'read the TLS certificate and key again');
  };
  await watchFiles({ files, apply, fallback: 'the last good certificate stays in use' }, logger, closing);
  return current;
}
