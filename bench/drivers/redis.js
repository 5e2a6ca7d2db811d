import { Redis } from 'ioredis';

/** A list. Auto-pipelining helps many callers on one connection, and only slows a lone one. */
export function connect(url, { callers = 1, connections = 1 }) {
  const redis = new Redis(url, { enableAutoPipelining: callers > connections });
  const encode = (message) => JSON.stringify(message);
  const decode = (text) => JSON.parse(text);
  return {
    push: (message) => redis.rpush('q', encode(message)),
    pull: () => redis.lpop('q').then(decode),
    pushMany: (messages) => redis.rpush('q', messages.map(encode)),
    pullMany: (count) => redis.lpop('q', count).then((texts) => texts.map(decode)),
    size: () => redis.llen('q'),
  };
}
