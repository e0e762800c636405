export function percentile(values, share) {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Measures each party once a round, and starts each round with another, so that a machine's drift
 * falls on all alike. Returns each party's samples, by round.
 */
export async function interleave(parties, rounds, measure) {
  const samples = Object.fromEntries(parties.map((party) => [party, []]));
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < parties.length; turn++) {
      const party = parties[(round + turn) % parties.length];
      samples[party].push(await measure(party));
    }
  }
  return samples;
}

/**
 * Each party's median of every field, and as `ratio` the median of its `field` over the baseline's, with
 * the least and the greatest as `spread`. Ratios are taken within a round, where the two saw the same machine.
 */
export function summarize(samples, field, baseline) {
  const ratios = (own) => own.map((sample, round) => sample[field] / samples[baseline][round][field]);
  const summary = (own) => ({
    ...Object.fromEntries(Object.keys(own[0]).map((key) => [key, median(own.map((sample) => sample[key]))])),
    ratio: median(ratios(own)),
    spread: [Math.min(...ratios(own)), Math.max(...ratios(own))],
  });
  return Object.fromEntries(Object.entries(samples).map(([party, own]) => [party, summary(own)]));
}

/** What `work` returns, with the microseconds of CPU that `subject` spent meanwhile. */
export async function withCpu(subject, work) {
  const before = await subject.cpu();
  const result = await work();
  return { ...result, cpu: (await subject.cpu()) - before };
}

/** A row of the table of ratios, from one party's summary. */
export const ratioRow = (title, { ratio, spread }, target) => ({ kind: 'ratio', title, ratio, spread, target });
