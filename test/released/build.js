// Runs once, before the tests: takes the released commits out of the history, and builds them outside the checkout.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const COMMITS = ['30a38f1900df783772139acfd4bcff97b6d1018e', '51c3718cb91adc325fc161b8eb8f75a13f206d2a'];
const ROOT = fileURLToPath(new URL('../..', import.meta.url));

function archive(commit) {
  // A partial clone would otherwise fetch what it lacks.
  const env = { ...process.env, GIT_NO_LAZY_FETCH: '1', GIT_ALLOW_PROTOCOL: 'none' };
  const { status, stdout, stderr, error } = spawnSync('git', ['archive', commit], {
    cwd: ROOT,
    env,
    maxBuffer: 2 ** 28,
  });
  if (status === 0) return stdout;
  const reason = error?.message ?? `${stderr}`.trim();
  console.warn(`Commit ${commit.slice(0, 7)} is not in this checkout (${reason}): skipping the tests against it.`);
  return undefined;
}

export default function build({ provide }) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'zenqueue-released-')));
  const remove = () => rmSync(root, { recursive: true, force: true });
  const directories = {};
  try {
    for (const commit of COMMITS) {
      const input = archive(commit);
      if (input === undefined) continue;
      const name = commit.slice(0, 7);
      const cwd = join(root, name);
      mkdirSync(cwd);
      execFileSync('tar', ['-xf', '-'], { cwd, input });
      // Its dependencies are all among today's.
      symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
      execFileSync(process.execPath, ['scripts/build.js'], { cwd });
      directories[name] = cwd;
    }
  } catch (error) {
    remove();
    throw error;
  }
  provide('released', directories);
  return remove;
}
