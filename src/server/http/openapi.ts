import { ACTIONS, type Action, type ActionName, type ActionWith, takesList } from '../../protocol/actions.js';
import { schemaOf } from '../../protocol/descriptions.js';
import { VERSION } from '../../protocol/names.js';
import { PARAMETERS, type ParameterName } from '../../protocol/parameters.js';
import { listFormOf } from '../../protocol/push-options.js';
import { STATUSES } from '../../protocol/reply.js';
import { namesOf, RATE, TIME } from '../../protocol/value-types.js';
import { wireName } from '../../protocol/wire.js';
import { type HttpActionName, MESSAGE, PUSH_REPORT, RESULT_SCHEMAS, SUMMARIES } from './action-descriptions.js';
import { QUEUE_ACTIONS } from './queue-routes.js';

function json(schema: object): object {
  return { 'application/json': { schema } };
}

function reply(description: string): object {
  return { description, content: json({ $ref: '#/components/schemas/Reply' }) };
}

const FAILURES = {
  400: reply('The request is malformed or invalid.'),
  401: reply('The token is missing or wrong.'),
  403: reply('The token lacks the right, or the request came from another site or names a foreign host.'),
  413: reply('The request or a message is too large.'),
  500: reply('The server failed.'),
  503: reply('The server is full, busy or unavailable.'),
};

/** A null is the same as leaving an argument out, but clears a setting. */
function nullable(parameter: ParameterName, action?: ActionName): object {
  return { anyOf: [schemaOf(parameter, action), { type: 'null' }] };
}

function namedSchema(action: ActionName, parameter: ParameterName): object {
  if (!takesList(action, parameter)) return nullable(parameter, action);
  if (listFormOf(parameter) === 'only') {
    const description = `One ${wireName(parameter)}, or null, for each value.`;
    const items = { type: [PARAMETERS[parameter].schema.type, 'null'] };
    return { anyOf: [{ description, type: 'array', items }, { type: 'null' }] };
  }
  const list = { description: 'One, or null, for each value.', type: 'array', items: nullable(parameter) };
  return { anyOf: [schemaOf(parameter), list, { type: 'null' }] };
}

function positionalSchema({ takes, positional, parameters }: Action): object {
  if (takes === 'message') return { type: 'array', items: MESSAGE, maxItems: 1 };
  if (takes === 'messages') return { type: 'array', items: MESSAGE };
  if (takes === 'receipts') return { type: 'array', items: { type: 'string', description: 'A receipt from reserve.' } };
  if (positional.length === 0) return { type: 'array', maxItems: 0 };
  return {
    type: 'array',
    prefixItems: parameters.slice(0, positional.length).map((name) => nullable(name)),
    maxItems: positional.length,
  };
}

function actionRoute(name: HttpActionName): object {
  const action = ACTIONS[name];
  const named = action.parameters.map((parameter) => [wireName(parameter), namedSchema(name, parameter)]);
  const properties = { ...Object.fromEntries(named), ...(action.takes === 'message' && { value: MESSAGE }) };
  const kwargs = { type: 'object', properties, additionalProperties: false };
  const body = {
    type: 'array',
    description: '[args, kwargs]',
    prefixItems: [positionalSchema(action), kwargs],
    maxItems: 2,
  };
  const responses = { 200: reply('Success, or a timeout.'), ...FAILURES };
  return {
    post: {
      operationId: name,
      summary: SUMMARIES[name],
      requestBody: { content: json(body) },
      responses,
    },
  };
}

const RATE_TEXT = { description: 'COUNT/SECONDS or COUNT/DURATION, such as 10/1 or 100/min.', type: 'string' };
const DURATION_TEXT = { description: 'A duration with units, such as 5m or 1h30m.', type: 'string' };
const TIME_TEXT = { description: 'A time with Z or an offset, such as 2027-01-01T09:00Z.', type: 'string' };
const AT = {
  name: 'at',
  in: 'query',
  description: 'When the message may be delivered, in place of delay. A number is seconds since 1970.',
  schema: { anyOf: [TIME.schema, TIME_TEXT] },
};

function typedSchema(action: ActionName, name: ParameterName): object {
  const type = PARAMETERS[name];
  if (type === RATE) return RATE_TEXT;
  const schema = schemaOf(name, action);
  return type.schema.type === 'number' ? { anyOf: [schema, type === TIME ? TIME_TEXT : DURATION_TEXT] } : schema;
}

function querySchema(action: ActionName, name: ParameterName): object {
  const schema = typedSchema(action, name);
  return action === 'configure' ? { anyOf: [schema, { const: 'null', description: 'Clears it.' }] } : schema;
}

function queueRoute(operationId: string, actionName: HttpActionName, rest: object): { post: object } {
  const [action, summary] = [ACTIONS[actionName], SUMMARIES[actionName]];
  const query = action.parameters
    .filter((name) => name !== 'queue')
    .map((name) => ({
      name: wireName(name),
      in: 'query',
      required: name === 'name' || undefined,
      explode: name === 'ids' ? false : undefined,
      ...(name === 'meta' ? { content: json(schemaOf(name)) } : { schema: querySchema(actionName, name) }),
    }));
  const parameters = [
    { name: 'name', in: 'path', required: true, schema: schemaOf('queue') },
    ...query,
    ...(actionName === 'push' ? [AT] : []),
  ];
  return { post: { operationId, summary, parameters, ...rest } };
}

function queueActionRoute(name: ActionWith<'route'>): object {
  const result = RESULT_SCHEMAS[name];
  const outcome =
    result === undefined
      ? {
          requestBody: { required: true, content: json(MESSAGE) },
          responses: { 204: { description: 'Stored.' }, ...FAILURES },
        }
      : { responses: { 200: { description: 'The result alone.', content: json(result) }, ...FAILURES } };
  const { post } = queueRoute(`${name}OnQueue`, name, outcome);
  return ACTIONS[name].route === 'reads' ? { post, get: { ...post, operationId: `${name}OfQueue` } } : { post };
}

function page(operationId: string, summary: string, type: string, rest: object = { security: [] }): object {
  return {
    get: { operationId, summary, responses: { 200: { description: summary, content: { [type]: {} } } }, ...rest },
  };
}

/** The OpenAPI document, made from the table of actions. */
export function describeApi(): object {
  const actions = namesOf(ACTIONS).filter((name) => !ACTIONS[name].nativeOnly) as HttpActionName[];
  const text = { schema: { type: 'string' } };
  const replySchema = {
    type: 'array',
    prefixItems: [{ enum: STATUSES }, { description: 'The result.' }],
    minItems: 2,
    maxItems: 2,
  };
  return {
    openapi: '3.1.0',
    info: { title: 'ZenQueue', version: VERSION, license: { name: 'MIT', identifier: 'MIT' } },
    security: [{}, { token: [] }],
    paths: {
      ...Object.fromEntries(actions.map((name) => [`/${name}/`, actionRoute(name)])),
      '/queues/{name}': queueRoute('pushToQueue', 'push', {
        requestBody: {
          required: true,
          content: { ...json(MESSAGE), 'application/x-ndjson': text, 'text/plain': text },
        },
        responses: {
          200: {
            description: 'With report: one, or for application/x-ndjson a list.',
            content: json({ anyOf: [PUSH_REPORT, { type: 'array', items: PUSH_REPORT }] }),
          },
          204: { description: 'Stored.' },
          ...FAILURES,
        },
      }),
      '/queues/{name}/pull': queueRoute('pullFromQueue', 'pull', {
        responses: {
          200: { description: 'The message.', content: json(MESSAGE) },
          204: { description: 'A timeout.' },
          ...FAILURES,
        },
      }),
      ...Object.fromEntries(QUEUE_ACTIONS.map((name) => [`/queues/{name}/${name}`, queueActionRoute(name)])),
      '/health': page('health', 'Whether the store is serving.', 'application/json', {
        security: [],
        responses: { 200: { description: 'It is.' }, 503: { description: 'It is not.' } },
      }),
      '/metrics': page('metrics', 'Prometheus metrics.', 'text/plain', {
        responses: {
          200: { description: 'Prometheus metrics.', content: { 'text/plain': {} } },
          401: FAILURES[401],
          403: FAILURES[403],
        },
      }),
      '/openapi.json': page('openapi', 'This document.', 'application/json'),
      '/': page('dashboard', 'The dashboard.', 'text/html'),
    },
    components: { schemas: { Reply: replySchema }, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
  };
}
