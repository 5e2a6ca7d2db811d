import { lacks, OPTIONAL_TOOLS } from './tools.js';

export default function announceSkips() {
  for (const [tool, subject] of Object.entries(OPTIONAL_TOOLS)) {
    if (!lacks(tool)) continue;
    if (process.env.FAIL_ON_SKIP) throw new Error(`${tool} is not on PATH, so the tests of ${subject} cannot run`);
    console.warn(`${tool} is not on PATH: skipping the tests of ${subject}.`);
  }
}
