// What an import costs, beyond an empty program.
import { execFileSync } from 'node:child_process';
import { interleave, median } from '../harness/rounds.js';
import { figure } from '../report/tables.js';

const ENTRIES = ['sockvisor', 'sockvisor/ws', 'ws'];

function usageOf(entry) {
  const program = `${entry && `await import('${entry}');`}
    const { user, system } = process.cpuUsage();
    console.log(JSON.stringify({ ms: (user + system) / 1000, mb: process.memoryUsage.rss() / 1e6 }));`;
  const cwd = new URL('../..', import.meta.url);
  return JSON.parse(execFileSync(process.execPath, ['--input-type=module', '--eval', program], { cwd }));
}

async function imports({ rounds = 15 }) {
  const samples = await interleave(['', ...ENTRIES], rounds, usageOf);
  const beyond = (entry, field) => figure(median(samples[entry].map((own, at) => own[field] - samples[''][at][field])));
  return ENTRIES.map((entry) => ({
    kind: 'figure',
    title: `Importing \`${entry}\`, beyond an empty program`,
    value: `${beyond(entry, 'ms')} ms of CPU and ${beyond(entry, 'mb')} MB`,
  }));
}

export const importRows = [{ name: 'import', run: imports }];
