import uPlot from 'uplot';
import { compact, rate, timeOfDay } from '../ui/format.js';
import { columnOf, MAX_SAMPLES, type Plotted, type Sample } from './history.js';

const HEIGHT = 124;
const MIN_SECONDS = 60;

/** Read at each drawing, since a canvas does not follow the colour scheme by itself. */
function colour(name: string, alpha = ''): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

function seriesOf(label: string, field: string, isFilled: boolean): uPlot.Series {
  return {
    label,
    stroke: colour(field),
    fill: isFilled ? colour(field, '1f') : undefined,
    width: 1.75,
    points: { show: false },
    // With the pointer elsewhere, the legend shows the latest value.
    value: (plot, _value, series, index) => rate(plot.data[series].at(index ?? -1) ?? Number.NaN),
  };
}

/** The window starts at a minute and widens as the history grows. */
function timeRange({ data: [times] }: uPlot): uPlot.Range.MinMax {
  const end = times[times.length - 1] ?? Date.now() / 1000;
  return [end - Math.min(Math.max(end - (times[0] ?? end), MIN_SECONDS), MAX_SAMPLES), end];
}

/** Draws a line for each labelled figure, and returns the function that gives the plot its samples. */
export function createPlot(box: HTMLElement, lines: { [F in Plotted]?: string }): (samples: Sample[]) => void {
  const fields = Object.keys(lines) as Plotted[];
  const axis: uPlot.Axis = { stroke: colour('muted'), font: '11px system-ui, sans-serif', ticks: { show: false } };
  const options: uPlot.Options = {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [10, 22, 0, 0],
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    legend: { markers: { width: 0, fill: (_plot, series) => `var(--${fields[series - 1]})` } },
    scales: { x: { range: timeRange }, y: { range: (_plot, _min, max) => [0, Math.max((max ?? 0) * 1.1, 4)] } },
    axes: [
      { ...axis, size: 26, space: 80, grid: { show: false }, values: (_plot, times) => times.map(timeOfDay) },
      {
        ...axis,
        size: 42,
        space: 24,
        grid: { stroke: colour('line'), width: 1 },
        values: (_plot, ticks) => ticks.map(compact),
      },
    ],
    series: [{}, ...fields.map((field, i) => seriesOf(lines[field] as string, field, i === 0))],
  };
  const plot = new uPlot(options, [[], ...fields.map(() => [])], box);
  new ResizeObserver(() => {
    if (box.clientWidth > 0) plot.setSize({ width: box.clientWidth, height: HEIGHT });
  }).observe(box);
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => plot.redraw(false, true));

  return (samples) => plot.setData([samples.map(([time]) => time), ...fields.map((each) => columnOf(samples, each))]);
}
