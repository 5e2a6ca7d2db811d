// Clients of SQS's API.
import { onTestFinished } from 'vitest';
import { createSdk } from './aws-sdk.js';
import { signed } from './aws-signature.js';
import { http } from './fixtures.js';
import { exportOf } from './transfer.js';

export const FORM = 'application/x-www-form-urlencoded';
export const FIFO = { FifoQueue: 'true' };

export const attributeOf = (StringValue, DataType = 'String') => ({ DataType, StringValue });

/** All that a raw client's server has, but for the times. */
export async function stateOf(client) {
  return (await exportOf(client)).text.replace(/^.*|"\w+_at":[\d.]+/g, '');
}

export function sdkFor({ httpUrl }, options) {
  const sqs = createSdk(httpUrl, options);
  onTestFinished(() => sqs.destroy());
  return sqs;
}

/** The SDK's calls on one queue, whether or not it exists. */
export function queueOn(sqs, QueueUrl) {
  const call = (method, input, options) => sqs[method]({ QueueUrl, ...input }, options);
  const all = { MaxNumberOfMessages: 10, MessageSystemAttributeNames: ['All'], MessageAttributeNames: ['All'] };
  const receive = async (input) => (await call('receiveMessage', { ...all, ...input })).Messages ?? [];
  return {
    url: QueueUrl,
    call,
    receive,
    send: (MessageBody, input) => call('sendMessage', { MessageBody, ...input }),
    bodies: async (input) => (await receive(input)).map(({ Body }) => Body),
    delete: ({ ReceiptHandle }) => call('deleteMessage', { ReceiptHandle }),
    hide: ({ ReceiptHandle }, VisibilityTimeout) =>
      call('changeMessageVisibility', { ReceiptHandle, VisibilityTimeout }),
    attributes: async () => (await call('getQueueAttributes', { AttributeNames: ['All'] })).Attributes,
    set: (Attributes) => call('setQueueAttributes', { Attributes }),
  };
}

export async function createQueue(sqs, QueueName, Attributes) {
  return queueOn(sqs, (await sqs.createQueue({ QueueName, Attributes })).QueueUrl);
}

export function redriveTo(queue, maxReceiveCount) {
  const deadLetterTargetArn = `arn:aws:sqs:eu-west-1:123456789012:${queue}`;
  return { RedrivePolicy: JSON.stringify({ deadLetterTargetArn, maxReceiveCount }) };
}

/** The code that the Query protocol has for a call's error, or `success`. */
export function codeOf(call) {
  return call.then(
    () => 'success',
    (error) => (error.Code ?? error.message).replace('AWS.SimpleQueueService.', ''),
  );
}

/** A request written by hand. With `keys` it is signed, and `change` may then alter it. */
export async function post({ httpUrl }, headers, body, { path = '/', keys, change } = {}) {
  const own = { host: new URL(httpUrl).host, ...headers };
  const request = { path, body, headers: keys ? signed({ path, headers: own, body }, keys) : own };
  change?.(request);
  const response = await http(httpUrl, 'POST', request.path, request);
  const code = response.headers['x-amzn-query-error']?.split(';')[0] ?? textsOf(response.text, 'Code')[0];
  return { ...response, code: response.status === 200 ? 'success' : code?.replace('AWS.SimpleQueueService.', '') };
}

export function postJson(server, action, input, options) {
  const headers = { 'content-type': 'application/x-amz-json-1.0', 'x-amz-target': `AmazonSQS.${action}` };
  return post(
    server,
    headers,
    typeof input === 'string' || Buffer.isBuffer(input) ? input : JSON.stringify(input),
    options,
  );
}

export function postForm(server, parameters, options) {
  const body =
    typeof parameters === 'string' || Buffer.isBuffer(parameters) ? parameters : `${new URLSearchParams(parameters)}`;
  return post(server, { 'content-type': FORM }, body, options);
}

const ENTITIES = { '&amp;': '&', '&lt;': '<', '&gt;': '>', '&quot;': '"', '&#xD;': '\r' };

/** The text of each element of this name that has no children. */
export function textsOf(xml, name) {
  return [...xml.matchAll(new RegExp(`<${name}>([^<]*)</${name}>`, 'g'))].map(([, text]) =>
    text.replace(/&[^;]*;/g, (entity) => ENTITIES[entity]),
  );
}
