// AWS's SDK, with a loopback endpoint and keys of its own, so that it looks nowhere else. The soak uses this too.
import { SQS } from '@aws-sdk/client-sqs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** It sends no request twice. */
export function createSdk(endpoint, { id = 'any', secret = 'any', ...options } = {}) {
  const credentials = { accessKeyId: id, secretAccessKey: secret };
  return new SQS({ endpoint, region: 'us-east-1', credentials, maxAttempts: 1, ...options });
}
