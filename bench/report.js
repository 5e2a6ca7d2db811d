function figure(value) {
  const [divisor, suffix] = value >= 1e6 ? [1e6, ' M'] : value >= 1e3 ? [1e3, ' k'] : [1, ''];
  return `${Number((value / divisor).toPrecision(3))}${suffix}`;
}

function times(ratio) {
  return `${Number(ratio.toPrecision(ratio < 1 ? 2 : 3))}×`;
}

/** The ratios whose two contenders both ran. */
function ratiosOf({ workload, results }) {
  const resultAt = (index) => results.find(({ name }) => name === workload.contenders[index].name);
  return workload.ratios
    .map(([one, other]) => ({ one: resultAt(one), other: resultAt(other) }))
    .filter(({ one, other }) => one && other)
    .map((pair) => ({ ...pair, ratio: pair.one.value / pair.other.value }));
}

function comparison({ one, other, ratio }, { comparesLatency }) {
  if (!comparesLatency) return `**${times(ratio)}** ${other.name}`;
  return `**${times(other.p50 / one.p50)} / ${times(other.p99 / one.p99)}** quicker than ${other.name}`;
}

export const TABLE_HEAD =
  '| Workload | Contender | Median | Range | p50 / p99, ms | Ratio |\n| --- | --- | --- | --- | --- | --- |\n';

export const titleOf = ({ title, unit }) => `${title} (${unit})`;

export function tableRows(outcome) {
  const { workload, results } = outcome;
  const rows = results.map((result, index) => {
    const { name, note, value, least, most, p50, p99 } = result;
    const ratios = ratiosOf(outcome).filter(({ one }) => one === result);
    return [
      index === 0 ? titleOf(workload) : '',
      note ? `${name}, ${note}` : name,
      figure(value),
      least === most ? '' : `${figure(least)} – ${figure(most)}`,
      p50 ? `${figure(p50)} / ${figure(p99)}` : '',
      ratios.map((pair) => comparison(pair, workload)).join(', '),
    ];
  });
  return rows.map((cells) => `| ${cells.join(' | ')} |\n`).join('');
}

/** Bars of the headline ratios on a logarithmic scale, which start from a line at 1×. */
export function chart(outcomes) {
  const bars = outcomes.flatMap((outcome) =>
    ratiosOf(outcome)
      .slice(0, outcome.workload.chart ?? 0)
      .map(({ one, other, ratio }) => {
        const store = one.name.endsWith('on Redis') ? ', on Redis' : '';
        return { label: `${outcome.workload.title}${store}, against ${other.name.split(',')[0]}`, ratio };
      }),
  );
  const [origin, perDoubling, rowHeight, top] = [540, 46, 26, 44];
  const height = top + bars.length * rowHeight + 16;
  const rows = bars.map(({ label, ratio }, row) => {
    const y = top + row * rowHeight;
    const end = Math.round(origin + Math.log2(ratio) * perDoubling);
    const bar = `<rect x="${Math.min(origin, end)}" y="${y}" width="${Math.max(Math.abs(end - origin), 1)}" height="18" fill="${ratio < 1 ? '#b4432f' : '#14796b'}"/>`;
    return `<text x="485" y="${y + 14}" text-anchor="end">${label}</text>${bar}<text x="${Math.max(origin, end) + 6}" y="${y + 14}">${times(ratio)}</text>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 840 ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#1c2422">`,
    `<title>ZenQueue's rate as a multiple of its peers'</title><rect width="840" height="${height}" rx="8" fill="#fff"/>`,
    `<text x="420" y="26" text-anchor="middle" font-weight="600">ZenQueue's rate as a multiple of its peers' (log scale)</text>`,
    ...rows,
    `<path d="M${origin} ${top - 6}V${height - 16}" stroke="#1c2422"/></svg>\n`,
  ].join('\n');
}
