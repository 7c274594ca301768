import { printTable } from '../harness.ts';
import { groupBy, isOk } from './history.ts';

const EXAMPLES = 2;

const seconds = (ms) => (ms / 1000).toFixed(1);

function countOutcomes(entries) {
  const count = (outcome) => entries.filter((entry) => entry.outcome === outcome).length;
  return { ok: count('ok'), fail: count('fail'), unknown: count('unknown') };
}

/** The longest time within a fault, and the calm after it, in which no write was acknowledged. */
function longestGap({ start, end }, acknowledgedAt) {
  const times = [start, ...acknowledgedAt.filter((at) => at > start && at < end), end];
  return times.reduce((longest, at, index) => Math.max(longest, at - (times[index - 1] ?? at)), 0);
}

function describeFaults(injected, history) {
  const acknowledgedAt = history.filter((entry) => entry.op !== 'read' && isOk(entry)).map(({ end }) => end);
  acknowledgedAt.sort((a, b) => a - b);
  return [...groupBy(injected, ({ name }) => name)].map(([name, faults]) => ({
    fault: name,
    times: faults.length,
    rollbacks: faults.reduce((sum, { rollbacks }) => sum + rollbacks, 0),
    'longest without a write, s': seconds(Math.max(...faults.map((fault) => longestGap(fault, acknowledgedAt)))),
  }));
}

function describeEvidence(evidence, injected) {
  const shorten = (name, value) => {
    if (name === 'start' || name === 'end') return Math.round(value);
    return Array.isArray(value) && value.length > 6 ? ['…', ...value.slice(-3)] : value;
  };
  const fault = injected.findLast(({ start }) => start < evidence.end);
  const during = fault ? ` (${fault.name} from ${Math.round(fault.start)} to ${Math.round(fault.healed)})` : '';
  return `  - ${JSON.stringify(evidence, shorten)}${during}`;
}

function printAnomalies({ name, anomalies }, injected) {
  for (const [kind, all] of groupBy(anomalies, (each) => each.kind)) {
    console.log(`### ${name}: ${kind} (${all.length})\n`);
    for (const { what, evidence } of all.slice(0, EXAMPLES))
      console.log([`- ${what}`, ...evidence.map((each) => describeEvidence(each, injected))].join('\n'));
    console.log();
  }
}

export function report({ seed, injected, results, serverErrors }) {
  const history = results.flatMap((result) => result.history);
  const row = (workload, entries, anomalies) => ({ workload, ...countOutcomes(entries), anomalies: anomalies.length });
  const anomalies = results.flatMap((result) => result.anomalies);
  printTable([...results.map((each) => row(each.name, each.history, each.anomalies)), row('all', history, anomalies)]);
  if (injected.length) printTable(describeFaults(injected, history));

  const errors = history.filter(({ code }) => code);
  const codes = [...groupBy(errors, ({ code }) => code)].map(([code, { length }]) => `${code} ${length}`);
  const slowest = history.reduce((longest, { start, end }) => Math.max(longest, end - start), 0);
  console.log(`Seed ${seed}. The slowest answer took ${seconds(slowest)} s. Errors: ${codes.join(', ') || 'none'}.\n`);
  for (const [text, { length }] of groupBy(serverErrors, ({ msg, err }) => `${msg} ${err?.message ?? ''}`))
    console.log(`The servers logged, ${length} times: ${text}\n`);
  for (const result of results) printAnomalies(result, injected);
}
