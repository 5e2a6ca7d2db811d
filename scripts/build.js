// Compiles the project into dist/, installing the dependencies first on a bare clone.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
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

// Not by the compiler, which would also write out the files of src/ whose types the dashboard uses.
const entryPoints = readdirSync('dashboard').flatMap((file) => (/(?<!\.d)\.ts$/.test(file) ? `dashboard/${file}` : []));
const { buildSync } = await import('esbuild');
const forBrowsers = { outdir: 'dist/dashboard', target: 'es2023', charset: 'utf8', format: 'esm' };
buildSync({ ...forBrowsers, entryPoints });
// This one takes its readers from src/, which the server does not serve.
buildSync({ ...forBrowsers, entryPoints: ['dashboard/durations.ts'], bundle: true });
for (const file of ['index.html', 'style.css', 'icon.svg']) cpSync(`dashboard/${file}`, `dist/dashboard/${file}`);
// uPlot ships inside the package, so the page loads nothing from elsewhere.
cpSync('node_modules/uplot/dist/uPlot.esm.js', 'dist/dashboard/uplot.js');
cpSync('node_modules/uplot/dist/uPlot.min.css', 'dist/dashboard/uplot.css');
cpSync('node_modules/uplot/LICENSE', 'dist/dashboard/uplot-license.txt');
