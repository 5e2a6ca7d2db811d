// Real clients in other languages, against a server with a token. SQS_PYTHON names another Python than Debian's.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as openTelemetry from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { writeAccessFile } from '../../support/access.js';
import { restartable } from '../../support/deployments.js';
import { connect, stoppedAfter, tempDirectory, untilStats } from '../../support/fixtures.js';
import { blocksOf, expectPromisedOutput, install, read, withPortsOf } from '../../support/manual.js';
import { launch, portOf, until } from '../../support/processes.js';
import { createQueue, sdkFor } from '../../support/sqs.js';
import { lacks, SQS_CLIENTS } from '../../support/tools.js';

const PYTHON = process.env.SQS_PYTHON ?? '/usr/bin/python3';
const PAGE = read('docs/sqs.md');
const [BOTO3_EXAMPLE, CELERY_EXAMPLE] = blocksOf(PAGE, 'python');
/** The lines of the example that make the client `sqs`. */
const BOTO3_CLIENT = BOTO3_EXAMPLE.slice(0, BOTO3_EXAMPLE.indexOf('\nurl ='));

async function setUp(rights = 'admin') {
  const cwd = install(tempDirectory());
  const access = ['--token', 'root', '--access-file', writeAccessFile(`name token ${rights}\n`)];
  const server = await restartable(['--sqs', '--data', tempDirectory(), ...access]);
  const env = {
    HOME: cwd,
    PATH: `${cwd}/node_modules/.bin:${dirname(process.execPath)}:${dirname(SQS_CLIENTS.aws)}:${process.env.PATH}`,
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: server.httpUrl,
    AWS_DEFAULT_REGION: 'us-east-1',
    AWS_PAGER: '',
    no_proxy: '127.0.0.1',
    PYTHONUNBUFFERED: '1',
    C_FORCE_ROOT: '1',
    ZENQUEUE_URL: server.url,
    ZENQUEUE_TOKEN: 'root',
  };
  const start = (command, args, options) => stoppedAfter(launch(command, args, { cwd, env, input: '', ...options }));
  const run = async (command, flag, code) => {
    const result = await start(command, [flag, withPortsOf(server, code)]).exited;
    expectPromisedOutput(code, result);
    return result.stdout;
  };
  const native = (queue, options) => connect(server.url, { token: 'root', queue, ...options });
  return { server, cwd, start, run, native, python: (code) => run(PYTHON, '-c', code) };
}

test.skipIf(lacks(SQS_CLIENTS.aws))("the manual's example of the command line prints what it says", async () => {
  await (await setUp()).run('sh', '-ec', blocksOf(PAGE, 'sh')[0]);
});

describe.skipIf(lacks(SQS_CLIENTS.boto3))('boto3', () => {
  test("the manual's example prints what it says", async () => {
    await (await setUp()).python(BOTO3_EXAMPLE);
  });

  test('every action works', async () => {
    await (await setUp()).python(String.raw`${BOTO3_CLIENT}
import json, urllib.request
dead = sqs.create_queue(QueueName="dead")["QueueUrl"]
arn = sqs.get_queue_attributes(QueueUrl=dead, AttributeNames=["QueueArn"])["Attributes"]["QueueArn"]
q = dict(QueueUrl=sqs.create_queue(QueueName="q", tags={"a": "<1>", "b": ""})["QueueUrl"])
sqs.set_queue_attributes(**q, Attributes={"RedrivePolicy": json.dumps({"deadLetterTargetArn": arn, "maxReceiveCount": 9})})
assert sqs.list_dead_letter_source_queues(QueueUrl=dead)["queueUrls"] == [q["QueueUrl"]]
assert sqs.list_queues(QueueNamePrefix="d")["QueueUrls"] == [sqs.get_queue_url(QueueName="dead")["QueueUrl"]]
sqs.tag_queue(**q, Tags={"c": "3"})
sqs.untag_queue(**q, TagKeys=["b"])
print(sqs.list_queue_tags(**q)["Tags"])  # → {'a': '<1>', 'c': '3'}

body = " <&>\r\n\té😀+%20 "
attributes = {"n": {"DataType": "Number", "StringValue": "1.0"}, "b": {"DataType": "Binary", "BinaryValue": b"\0\xff"}}
sent = sqs.send_message_batch(**q, Entries=[
    {"Id": "a", "MessageBody": body, "MessageAttributes": attributes}, {"Id": "b", "MessageBody": "\0"}])
print([(each["Code"], each["SenderFault"]) for each in sent["Failed"]])  # → [('InvalidMessageContents', True)]
[message] = sqs.receive_message(**q, MessageAttributeNames=["All"], AttributeNames=["All"])["Messages"]
assert (message["Body"], message["MessageAttributes"]) == (body, attributes), message
assert message["MessageId"] == sent["Successful"][0]["MessageId"]
handle = dict(ReceiptHandle=message["ReceiptHandle"])
sqs.change_message_visibility(**q, **handle, VisibilityTimeout=60)
assert sqs.change_message_visibility_batch(**q, Entries=[dict(Id="a", VisibilityTimeout=60, **handle)])["Successful"]
assert sqs.delete_message_batch(**q, Entries=[dict(Id="a", **handle)])["Successful"] == [{"Id": "a"}]
sqs.purge_queue(**q)
sqs.delete_queue(**q)
try:
    sqs.send_message(**q, MessageBody="x")
except sqs.exceptions.QueueDoesNotExist as error:
    print(error.response["Error"]["Code"])  # → AWS.SimpleQueueService.NonExistentQueue

from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
request = AWSRequest("GET", dead, params={"Action": "SendMessage", "MessageBody": "pre signed*"})
SigV4QueryAuth(Credentials("name", "token"), "sqs", "us-east-1", expires=60).add_auth(request)
urllib.request.urlopen(request.prepare().url)
print(sqs.receive_message(QueueUrl=dead)["Messages"][0]["Body"])  # → pre signed*`);
  });

  test('a trace goes from Python to a consume worker, and on from its push to Python', async () => {
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    onTestFinished(() => openTelemetry.trace.disable());
    const { python, native } = await setUp();
    const [traceId, spanId] = ['ab'.repeat(16), 'cd'.repeat(8)];
    const client = native('questions', { openTelemetry });
    const worker = client.consume(({ n }) => client.queue('answers').push({ double: 2 * n }));
    onTestFinished(() => worker.stop());
    await untilStats(client, { waiting: 1 });
    const stdout = await python(`${BOTO3_CLIENT}
answers = sqs.create_queue(QueueName="answers")["QueueUrl"]
trace = {"traceparent": {"DataType": "String", "StringValue": "00-${traceId}-${spanId}-01"}}
sqs.send_message(QueueUrl=sqs.get_queue_url(QueueName="questions")["QueueUrl"], MessageBody='{"n": 21}', MessageAttributes=trace)
[answer] = sqs.receive_message(QueueUrl=answers, WaitTimeSeconds=20, MessageAttributeNames=["traceparent"])["Messages"]
print(answer["Body"], answer["MessageAttributes"]["traceparent"]["StringValue"])`);
    const spanNamed = (name) => until(() => exporter.getFinishedSpans().find((span) => span.name === name));
    expect((await spanNamed('process questions')).parentSpanContext).toMatchObject({ traceId, spanId });
    const { spanId: pushId } = (await spanNamed('send answers')).spanContext();
    expect(stdout).toBe(`{"double":42} 00-${traceId}-${pushId}-01\n`);
  });
});

describe.skipIf(lacks(SQS_CLIENTS.celery))('Celery', () => {
  const MORE_TASKS = `
import os, time

@app.task(bind=True)
def flaky(self):
    if self.request.retries == 0:
        raise self.retry(countdown=0)
    print("flaky is done")

@app.task
def slow():
    if not os.path.exists("begun"):
        open("begun", "w").close()
        print("slow has begun")
        time.sleep(600)
    print("slow is done")
`;

  async function withTasks(rights) {
    const tools = await setUp(rights);
    const source = withPortsOf(tools.server, CELERY_EXAMPLE).replace(
      '"visibility_timeout": 60',
      '"visibility_timeout": 3',
    );
    writeFileSync(join(tools.cwd, 'tasks.py'), source + MORE_TASKS);
    const startWorker = () => {
      // It leads a group of processes, so that its pool dies with it.
      const worker = tools.start(PYTHON, ['-m', 'celery', '-A', 'tasks', 'worker', '-c', '1'], { detached: true });
      let isKilled = false;
      const kill = () => {
        if (!isKilled) process.kill(-worker.child.pid, 'SIGKILL');
        isKilled = true;
        return worker.exited;
      };
      onTestFinished(kill);
      return { ...worker, kill };
    };
    return { ...tools, startWorker, call: (task) => tools.python(`import tasks; tasks.${task}`) };
  }

  test('a task runs and is retried, with a token that may only push and work', async () => {
    const { server, call, startWorker, native } = await withTasks('push,work celery');
    await createQueue(sdkFor(server, { secret: 'root' }), 'celery');
    const worker = startWorker();
    await call('greet.delay("Ada"); tasks.flaky.delay()');
    await worker.says(/hello, Ada/);
    await worker.says(/flaky is done/);
    await untilStats(native('celery'), { bytes: 0 });
  }, 120_000);

  test('a task outlives a killed worker and a killed server, and a worker outlives the server', async () => {
    const { server, call, startWorker, native } = await withTasks();
    await call('slow.delay()');
    const first = startWorker();
    await first.says(/slow has begun/);
    await first.kill();
    await server.stop('SIGKILL');
    await server.start();
    const second = startWorker();
    await second.says(/slow is done/);
    await untilStats(native('celery'), { bytes: 0, waiting: 1 });

    await server.stop('SIGKILL');
    await server.start();
    await call('greet.delay("again")');
    await second.says(/hello, again/);
  }, 180_000);
});

test.skipIf(lacks('php', SQS_CLIENTS.symfony))(
  'Symfony Messenger sends headers as attributes, and delays',
  async () => {
    const { server, run, native } = await setUp();
    const connection = (queue) => `
    require '${SQS_CLIENTS.symfony}';
    $connection = Symfony\\Component\\Messenger\\Bridge\\AmazonSqs\\Transport\\Connection::fromDsn(
      'sqs://name:token@127.0.0.1:${portOf(server.httpUrl)}/${queue}?sslmode=disable&wait_time=1');`;
    await run(
      'php',
      '-r',
      `${connection('mail')}
    $connection->send('later', [], 2);
    $connection->send('{"to": "<Ada>"}', ['type' => 'App\\Mail', 'X-Stamp-App\\Retry' => '[1]']);
    for ($left = 2, $start = microtime(true); $left > 0;) {
      if (!$message = $connection->get()) continue;
      ksort($message['headers']);
      echo $message['body'], ' ', implode(' ', $message['headers']), microtime(true) - $start > 1.5 ? 'late' : '', "\\n";
      $connection->delete($message['id']);
      $left--;
    }
    // → {"to": "<Ada>"} [1] App\\Mail
    // → later late`,
    );
    await untilStats(native('mail'), { bytes: 0 });
    await run(
      'php',
      '-r',
      `${connection('mail.fifo')} foreach ([1, 2] as $_) $connection->send('once', ['type' => 'a']);`,
    );
    expect((await native('mail.fifo').list()).messages).toMatchObject([{ value: 'once', meta: { type: 'a' } }]);
  },
);
