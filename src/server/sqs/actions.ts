import { show } from '../../base/checks.js';
import type { Right } from '../../protocol/actions.js';
import { batch, single } from './batch.js';
import type { Call, Result } from './call.js';
import { SqsError } from './errors.js';
import * as queues from './queue-actions.js';
import { NO_POLICIES } from './queue-attributes.js';
import { CHANGE_VISIBILITY, DELETE } from './receipts.js';
import { receiveMessage } from './receive.js';
import { SEND } from './send.js';

export interface Action {
  /** Any one of these will do. */
  readonly rights: readonly Right[];
  /** The parameter that names its queue, if that is not `QueueUrl`. */
  readonly queueIn?: 'QueueName' | 'nothing';
  run(call: Call): Promise<Result>;
}

const ANY: Right[] = ['read', 'push', 'work'];

const ACTIONS: Record<string, Action> = {
  SendMessage: { rights: ['push'], run: single(SEND) },
  SendMessageBatch: { rights: ['push'], run: batch(SEND) },
  ReceiveMessage: { rights: ['work'], run: receiveMessage },
  DeleteMessage: { rights: ['work'], run: single(DELETE) },
  DeleteMessageBatch: { rights: ['work'], run: batch(DELETE) },
  ChangeMessageVisibility: { rights: ['work'], run: single(CHANGE_VISIBILITY) },
  ChangeMessageVisibilityBatch: { rights: ['work'], run: batch(CHANGE_VISIBILITY) },
  GetQueueUrl: { rights: ANY, queueIn: 'QueueName', run: queues.getQueueUrl },
  ListQueues: { rights: ANY, queueIn: 'nothing', run: queues.listQueues },
  GetQueueAttributes: { rights: ANY, run: queues.getQueueAttributes },
  ListQueueTags: { rights: ['read'], run: queues.listQueueTags },
  ListDeadLetterSourceQueues: { rights: ['read'], run: queues.listDeadLetterSourceQueues },
  CreateQueue: { rights: ['admin'], queueIn: 'QueueName', run: queues.createQueue },
  DeleteQueue: { rights: ['admin'], run: queues.deleteQueue },
  PurgeQueue: { rights: ['admin'], run: queues.purgeQueue },
  SetQueueAttributes: { rights: ['admin'], run: queues.setQueueAttributes },
  TagQueue: { rights: ['admin'], run: queues.tagQueue },
  UntagQueue: { rights: ['admin'], run: queues.untagQueue },
};

const REFUSED = [
  { names: /^(Add|Remove)Permission$/, reason: NO_POLICIES },
  {
    names: /^((Start|Cancel)MessageMoveTask|ListMessageMoveTasks)$/,
    reason: 'ZenQueue runs no tasks; move the messages with zenqueue forward',
  },
];

export function actionNamed(name: string): Action {
  if (Object.hasOwn(ACTIONS, name)) return ACTIONS[name];
  const reason = REFUSED.find(({ names }) => names.test(name))?.reason;
  if (reason !== undefined) throw new SqsError('UnsupportedOperation', `${name} is refused, because ${reason}`);
  if (name === '') throw new SqsError('MissingAction', 'the request names no action');
  throw new SqsError('InvalidAction', `SQS has no action ${show(name)}`);
}
