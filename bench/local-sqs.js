// Usage: local-sqs.js PORT. Runs npm's local-aws-sqs, on loopback.
import { createSqsServer } from 'local-aws-sqs';

const server = await createSqsServer({ port: Number(process.argv[2]), hostname: '127.0.0.1' });
// Its connections are idle while the other contenders have their rounds.
server.keepAliveTimeout = 0;
