// Usage: npm run bench [-- --write] [WORKLOAD…]
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { lacks } from '../test/support/tools.js';
import { race } from './race.js';
import { chart, TABLE_HEAD, tableRows } from './report.js';
import { WORKLOADS } from './workloads.js';

const { values: flags, positionals: ids } = parseArgs({
  options: { write: { type: 'boolean' } },
  allowPositionals: true,
});
const chosen = WORKLOADS.filter(({ id }) => ids.length === 0 || ids.includes(id));
if (chosen.length < ids.length || (flags.write && ids.length > 0)) {
  console.error(`Give --write alone, or some of these workloads: ${WORKLOADS.map(({ id }) => id).join(' ')}`);
  process.exit(2);
}

const isMissing = ({ needs }) => needs !== undefined && lacks(needs);
for (const program of new Set(
  chosen.flatMap(({ contenders }) => contenders.filter(isMissing).map(({ needs }) => needs)),
)) {
  console.error(`${program} is not on PATH, so it is left out. Debian's package has the same name.`);
}

const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}, Node ${process.versions.node}`;
const heading = `Measured on ${machine}.\n\n${TABLE_HEAD}`;
process.stdout.write(heading);
const outcomes = [];
for (const workload of chosen) {
  const contenders = workload.contenders.filter((contender) => !isMissing(contender));
  outcomes.push({ workload, results: await race(contenders, workload.plan, workload.rounds) });
  process.stdout.write(tableRows(outcomes.at(-1)));
}

function writeFigures(path, shown) {
  const page = new URL(path, import.meta.url);
  const figures = heading + shown.map(tableRows).join('');
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(
      /(<!-- figures -->\n).*(<!-- \/figures -->)/s,
      (_, open, close) => open + figures + close,
    ),
  );
}

if (flags.write) {
  const headline = outcomes.filter(({ workload }) => workload.chart);
  const others = outcomes.filter(({ workload }) => !workload.chart);
  writeFigures('../docs/benchmarks.md', headline);
  writeFigures('../docs/internals/benchmarks.md', others);
  writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), chart(outcomes));
}
