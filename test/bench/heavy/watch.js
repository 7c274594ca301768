// Loaded into the measured server, to find its longest pass of the event loop and its peak memory.
import { existsSync, readFileSync } from 'node:fs';
import { GCProfiler, getHeapStatistics } from 'node:v8';

// Linux counts the time of this thread alone. Elsewhere, the garbage collector's own threads are included.
const SCHEDULED = '/proc/thread-self/schedstat';
const cpuMs = existsSync(SCHEDULED)
  ? () => Number.parseInt(readFileSync(SCHEDULED, 'latin1'), 10) / 1e6
  : () => Object.values(process.cpuUsage()).reduce((user, system) => user + system) / 1e3;

let stop;

function watch({ collects }) {
  globalThis.gc();
  const idle = process.memoryUsage();
  const peak = { stall: 0, heap: 0, rss: 0, held: 0 };
  // The heap is at its fullest just before a collection, which a timer never sees.
  const profiler = new GCProfiler();
  profiler.start();
  let last = cpuMs();
  const sample = () => {
    peak.stall = Math.max(peak.stall, cpuMs() - last);
    peak.heap = Math.max(peak.heap, getHeapStatistics().used_heap_size);
    peak.rss = Math.max(peak.rss, process.memoryUsage.rss());
    if (collects) {
      globalThis.gc();
      const { heapUsed, external } = process.memoryUsage();
      peak.held = Math.max(peak.held, heapUsed + external - idle.heapUsed - idle.external);
    }
    last = cpuMs();
  };
  const timer = setInterval(sample, 2);
  return () => {
    clearInterval(timer);
    sample();
    for (const { beforeGC } of profiler.stop().statistics)
      peak.heap = Math.max(peak.heap, beforeGC.heapStatistics.usedHeapSize);
    return peak;
  };
}

// Ahead of the listener of probe.js, so that this is the first reply.
process.prependListener('message', (message) => {
  if (message.watch) stop = watch(message.watch);
  if (message.report) process.send(stop());
});
