import { expect, test, vi } from 'vitest';
import { withMessageInPlace } from '../../dist/cli/work/command-line.js';
import { PermanentError } from '../../dist/index.js';

/** Splits at spaces, except within single quotes. */
const wordsOf = (line) => line.match(/(?:'[^']*'|[^' ])+/g).map((word) => word.replaceAll("'", ''));
const invoker = (line, warn = () => {}) => withMessageInPlace(wordsOf(line), '{}', warn);

test.each([
  "sh -c 'echo {}'",
  'sh -c {}',
  "bash -lc 'echo {}'",
  "bash -euo pipefail -c -- 'echo {}'",
  '/bin/zsh -c ./{}',
  'env A=1 sh -c {}',
  "env -S 'sh -c {}'",
  'sudo -u ann bash -c {}',
  'docker exec web sh -c {}',
  "docker exec db psql -c 'select {}'",
  "docker exec web awk '{print {}}'",
  'find . -exec sh -c {} ;',
  `sh -c '"$@"' _ sh -c {}`,
  'python3.12 -uc print({})',
  'uv run python -cprint({})',
  'python -m {}',
  'node -e {}',
  'node --eval={}',
  'deno eval {}',
  'perl -e 1 -ne {}',
  'ruby -e {}',
  'php -r {}',
  "awk -F , '/{}/' log",
  'sed s/a/{}/ log',
  'sed log -e {}',
  'jq .{} file',
  'ssh -p 22 host rm {}',
  'timeout 5 ssh host -- ls {}',
  'pwsh -Command echo {}',
  'powershell.exe echo {}',
  'cmd /c echo {}',
  'watch ls {}',
  'sqlite3 db {}',
  "su ann -c 'echo {}'",
  "psql -c 'select {}'",
  "mysql '--execute=select {}'",
  "flock lock -c 'echo {}'",
  'su ann -c {}',
  'psql -c {}',
  "docker exec db psql -U ann -Atc 'select {}'",
  "mysql -Nse 'select {}'",
  "mysql '-eselect {}'",
  "sed -i '' s/a/{}/ log",
  "gawk -i inplace '/{}/' log",
  'ruby -C lib -e {}',
  'node -C development -e {}',
  '{} a',
  './jobs/{}.sh',
  'sudo -u ann nice -n 5 {}',
  'python jobs/{}.py',
  'bash {}',
])('%s would make a message code, and is refused with the safe way', (line) => {
  expect(() => invoker(line)).toThrow(/never become code.*sh -c 'echo "\$1"' _ \{\}/s);
});

test.each([
  `sh -c 'echo "$1"' _ {}`,
  `sudo bash -lc 'mv "$1" "$2"' _ {} out/{}.done`,
  'bash run.sh -c {}',
  'python -c print(1) {}',
  'python -mjson.tool {}',
  "python3 tool.py -c 'a {}'",
  'node tool.js -e {}',
  'node -e 1 -- {}',
  'perl -pi.bak -es/a/b/ {}',
  'awk -v name={} 1 {}',
  'sed -i s/a/b/ {}',
  'jq --arg name {} . {}',
  "sed -i '' s/a/b/ {}",
  "psql -v name={} -c 'select 1' {}",
  'docker run -e {} mysql',
  'mysql -ualice {}',
  'ssh {} uptime',
  'pwsh -File run.ps1 {}',
  'env FILE={} make',
  'timeout 5 ffmpeg -i {} -c copy {}.mp3',
  "grep -e 'a {}' sh {}",
  'cp node {}',
  "docker run -e 'TITLE=a {}' image {}",
  "echo 'got {}; fine'",
  `curl -d '{"name": "{}"}' http://127.0.0.1/{}`,
])('%s takes a message as data', (line) => {
  expect(invoker(line)('x')).toEqual({ command: wordsOf(line.replaceAll('{}', 'x')) });
});

test('a message is put in as it is, whatever it holds', () => {
  const message = "$& $1 .* '\n";
  const { command } = withMessageInPlace(['mv', '.*', '.*/.*.done'], '.*', () => {})(message);
  expect(command).toEqual(['mv', message, `${message}/${message}.done`]);
});

test.each(['', '%'])('the placeholder %j, which would give the command no message, is refused', (placeholder) => {
  expect(() => withMessageInPlace(['rm', '{}'], placeholder, () => {})).toThrow('-I');
});

test.each(['node -e 1 {}', 'perl -e 1 {}', 'sed s/a/b/ {}', 'ssh {} uptime'])(
  '%s is not given a message that begins with a dash',
  (line) => expect(() => invoker(line)('-e')).toThrow(PermanentError),
);

test.each([
  ['rm {}', 1],
  ['rm -- {}', 0],
  ['rm ./{}', 0],
  ['node -e 1 -- {}', 0],
  ['sh -c : _ {}', 0],
])('%s gets messages that begin with a dash, with %i warnings', (line, count) => {
  const warn = vi.fn();
  const invoke = invoker(line, warn);
  for (const message of ['-a', '-b']) expect(invoke(message).command.at(-1)).toContain(message);
  expect(warn).toHaveBeenCalledTimes(count);
});
