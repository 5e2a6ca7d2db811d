// Starts servers as real processes. The benchmarks and the soak use this too, so it knows nothing of vitest.
import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const ENTRY = new URL('../../dist/index.js', import.meta.url).href;

const running = new Set();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** Where a test has the checks, so does the Node that it starts, unless its `env` has an empty VIOLATION_FILE. */
function withChecks(command, args, env) {
  if (command !== process.execPath || !env.VIOLATION_FILE) return args;
  // The stores' checks are slow to load, and most commands are only clients.
  const checks = args[0] === CLI && args[1] !== 'serve' ? 'wire' : 'all';
  return ['--import', new URL(`checks/${checks}.js`, import.meta.url).href, ...args];
}

/** A child process whose output is collected. */
export function launch(command, args, { input, env, ...options } = {}) {
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('ZENQUEUE_')));
  const variables = { ...inherited, ...env };
  const child = spawn(command, withChecks(command, args, variables), { env: variables, ...options });
  running.add(child);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      output[name] += text;
      child.emit('output');
    });
  }
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const exited = once(child, 'close').then(([code, signal]) => {
    running.delete(child);
    return { code, signal, ...output };
  });
  return {
    child,
    output,
    exited,
    /** Resolves with the match once the output has it. */
    async says(pattern) {
      const early = exited.then(() => 'exited');
      for (let state; ; state = await Promise.race([once(child, 'output'), early])) {
        const match = pattern.exec(output.stdout + output.stderr);
        if (match) return match;
        if (state === 'exited')
          throw new Error(`${command} ended without saying ${pattern}:\n${output.stdout}${output.stderr}`);
      }
    },
    stop(signal = 'SIGKILL') {
      child.kill(signal);
      return exited;
    },
  };
}

export function zenqueue(args, options) {
  return launch(process.execPath, [CLI, ...args], options);
}

/** Runs an ES module given as text, with the package's exports as `zq`. */
export function script(source, options) {
  const text = `import * as zq from ${JSON.stringify(ENTRY)};\n${source}`;
  return launch(process.execPath, ['--expose-gc', '--input-type=module', '-e', text], options);
}

export async function serveProcess(args = [], options = {}) {
  const server = zenqueue(['serve', '-p', '0', '--http-port', '0', ...args], options);
  const [line] = await server.says(/^.*listening on.*\n/m);
  const { url, httpUrl } = JSON.parse(line);
  return { ...server, url, httpUrl };
}

export function residentBytes(pid) {
  return Number(execFileSync('ps', ['-o', 'rss=', '-p', `${pid}`])) * 1024;
}

export function portOf(url) {
  return Number(new URL(url).port);
}

/** For programs that cannot be told to pick a port themselves. It is below those that the system gives out, so no other socket gets it meanwhile. */
export async function freePort() {
  for (let triesLeft = 100; ; triesLeft--) {
    const port = randomInt(11_000, 32_000);
    const listener = createServer().listen(port, '127.0.0.1');
    try {
      await once(listener, 'listening');
    } catch (error) {
      if (error.code !== 'EADDRINUSE' || triesLeft === 0) throw error;
      continue;
    }
    await new Promise((resolve) => listener.close(resolve));
    return port;
  }
}

/** Asks until `check` gives something truthy; for states that announce themselves by no event. */
export async function until(check, { timeoutMs = 30_000, everyMs = 5 } = {}) {
  for (const deadline = performance.now() + timeoutMs; ; await sleep(everyMs)) {
    const result = await check();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`still not so after ${timeoutMs} ms: ${check}`);
  }
}

export function untilListening(port) {
  return until(
    () =>
      new Promise((resolve) => {
        const probe = connect(port, '127.0.0.1', () => resolve(probe.destroy()));
        probe.on('error', () => resolve(false));
      }),
  );
}
