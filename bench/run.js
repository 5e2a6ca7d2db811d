// Usage: npm run bench [-- --write] [WORKLOAD…]
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { lacks } from '../test/support/tools.js';
import { race } from './race.js';
import { chart, TABLE_HEAD, tableRows, titleOf } from './report.js';
import { WORKLOADS } from './workloads.js';

const { values: flags, positionals: ids } = parseArgs({
  options: { write: { type: 'boolean' } },
  allowPositionals: true,
});
const isNamed = ({ id, chart }, name) => name === id || (name === 'headline' && chart !== undefined);
const chosen = WORKLOADS.filter((workload) => ids.length === 0 || ids.some((name) => isNamed(workload, name)));
if (!ids.every((name) => chosen.some((workload) => isNamed(workload, name)))) {
  console.error(`Give some of these workloads, or none: headline ${WORKLOADS.map(({ id }) => id).join(' ')}`);
  process.exit(2);
}

const isMissing = ({ needs }) => needs !== undefined && lacks(needs);
for (const program of new Set(
  chosen.flatMap(({ contenders }) => contenders.filter(isMissing).map(({ needs }) => needs)),
)) {
  console.error(`${program} is not on PATH, so it is left out. Debian's package has the same name.`);
}

const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}, Node ${process.versions.node}`;
const AND_ON = '; and on ';
const heading = (machines) => `Measured on ${[...new Set(machines)].join(AND_ON)}.\n\n${TABLE_HEAD}`;
process.stdout.write(heading([machine]));
const outcomes = [];
for (const workload of chosen) {
  const contenders = workload.contenders.filter((contender) => !isMissing(contender));
  outcomes.push({ workload, results: await race(contenders, workload.plan, workload.rounds) });
  process.stdout.write(tableRows(outcomes.at(-1)));
}

const FIGURES = /(?<=<!-- figures -->\n).*(?=<!-- \/figures -->)/s;

/** A workload that has not run keeps its rows, and the page still names the machine that they came from. */
function writeFigures(path, shown) {
  const rerun = shown.filter((workload) => chosen.includes(workload));
  if (rerun.length === 0) return;
  const page = new URL(path, import.meta.url);
  const text = readFileSync(page, 'utf8');
  const [earlierHeading, ...earlier] = FIGURES.exec(text)[0].split(/^(?=\| \S)/m);
  const keptMachines = rerun.length < shown.length ? /^Measured on (.*)\./.exec(earlierHeading)[1].split(AND_ON) : [];
  const rowsOf = (workload) => {
    const outcome = outcomes.find((each) => each.workload === workload);
    return outcome ? tableRows(outcome) : earlier.find((rows) => rows.startsWith(`| ${titleOf(workload)} |`));
  };
  writeFileSync(
    page,
    text.replace(FIGURES, () => heading([...keptMachines, machine]) + shown.map(rowsOf).join('')),
  );
}

if (flags.write) {
  const headline = WORKLOADS.filter((workload) => workload.chart);
  const others = WORKLOADS.filter((workload) => !workload.chart);
  writeFigures('../docs/benchmarks.md', headline);
  writeFigures('../docs/internals/benchmarks.md', others);
  const charted = outcomes.filter(({ workload }) => workload.chart);
  if (charted.length === headline.length)
    writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), chart(charted));
}
