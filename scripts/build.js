// Compiles the project into dist/, installing the dependencies first on a bare clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options) {
  // Standard output stays clean for `npm pack --json` and the like.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

const compiler = 'node_modules/typescript/bin/tsc';
if (!existsSync(compiler) || !existsSync('node_modules/esbuild')) {
  // A global install from git passes its own settings down, so they are overridden here.
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--global=false'];
  run('npm', ['ci', ...flags], { shell: process.platform === 'win32' });
}

rmSync('dist', { recursive: true, force: true });
run(process.execPath, [compiler, '--declarationDir', 'dist/cjs']);
// Imported only now, since it needs the dependencies.
await (await import('./commonjs.js')).writeCommonJs();
cpSync('src/store/redis/lua', 'dist/store/redis/lua', { recursive: true });
chmodSync('dist/cli/main.js', 0o755);

// One script and one style sheet, so that a slow link needs few round trips.
const { build } = await import('esbuild');
const uplotBeside = {
  name: 'uplot',
  setup: ({ onResolve }) => onResolve({ filter: /^uplot$/ }, () => ({ path: './uplot.js', external: true })),
};
await build({
  entryPoints: ['dashboard/main.ts', 'dashboard/style.css'],
  outdir: 'dist/dashboard',
  bundle: true,
  target: 'es2023',
  charset: 'utf8',
  format: 'esm',
  plugins: [uplotBeside],
});
for (const file of ['index.html', 'icon.svg']) cpSync(`dashboard/${file}`, `dist/dashboard/${file}`);
// uPlot ships inside the package, so the page loads nothing from elsewhere.
await build({
  entryPoints: { uplot: 'uplot' },
  outdir: 'dist/dashboard',
  bundle: true,
  format: 'esm',
  minify: true,
  // Minifying drops uPlot's own notice.
  banner: { js: '/*! uPlot, under the MIT licence: see uplot-license.txt */' },
});
cpSync('node_modules/uplot/LICENSE', 'dist/dashboard/uplot-license.txt');
