import { type ErrorCode, messageOf, QueueError } from '../../base/errors.js';

const SERVICE = 'AWS.SimpleQueueService.';

/** By AWS's name for each: its HTTP status, and its code in the Query protocol if that is another. */
const ERRORS = {
  AccessDenied: [403],
  BatchEntryIdsNotDistinct: [400, `${SERVICE}BatchEntryIdsNotDistinct`],
  BatchRequestTooLong: [400, `${SERVICE}BatchRequestTooLong`],
  EmptyBatchRequest: [400, `${SERVICE}EmptyBatchRequest`],
  IncompleteSignature: [400],
  InternalFailure: [500],
  InvalidAction: [400],
  InvalidAttributeName: [400],
  InvalidAttributeValue: [400],
  InvalidBatchEntryId: [400, `${SERVICE}InvalidBatchEntryId`],
  InvalidClientTokenId: [403],
  InvalidMessageContents: [400],
  InvalidParameterValue: [400],
  MalformedQueryString: [404],
  MessageNotInflight: [400, `${SERVICE}MessageNotInflight`],
  MissingAction: [400],
  MissingAuthenticationToken: [403],
  MissingParameter: [400],
  QueueDoesNotExist: [400, `${SERVICE}NonExistentQueue`],
  QueueNameExists: [400, 'QueueAlreadyExists'],
  ReceiptHandleIsInvalid: [404],
  SerializationException: [400],
  ServiceUnavailable: [503],
  SignatureDoesNotMatch: [403],
  TooManyEntriesInBatchRequest: [400, `${SERVICE}TooManyEntriesInBatchRequest`],
  UnsupportedOperation: [400, `${SERVICE}UnsupportedOperation`],
} satisfies Record<string, [status: number, code?: string]>;

export type ErrorType = keyof typeof ERRORS;

/** SDKs send a request again after a 503, which is the answer to whatever may work later. */
const TYPE_OF_REFUSAL: Partial<Record<ErrorCode, ErrorType>> = {
  invalid: 'InvalidParameterValue',
  too_large: 'InvalidParameterValue',
  unauthorized: 'AccessDenied',
  full: 'ServiceUnavailable',
  busy: 'ServiceUnavailable',
  unavailable: 'ServiceUnavailable',
};

export class SqsError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(
    readonly type: ErrorType,
    message: string,
  ) {
    super(message);
    [this.status, this.code = type] = ERRORS[type];
  }

  get fault(): 'Sender' | 'Receiver' {
    return this.status < 500 ? 'Sender' : 'Receiver';
  }
}

export function invalid(text: string): SqsError {
  return new SqsError('InvalidParameterValue', text);
}

/** Anything but a refusal is a fault of the server's. */
export function sqsErrorOf(error: unknown): SqsError {
  if (error instanceof SqsError) return error;
  const type = error instanceof QueueError ? TYPE_OF_REFUSAL[error.code] : undefined;
  return new SqsError(type ?? 'InternalFailure', type ? messageOf(error) : `the server failed (${messageOf(error)})`);
}
