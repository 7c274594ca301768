// Loaded into each measured process, to tell the benchmark what that process has used.
process.on('message', ({ collect }) => {
  if (collect) globalThis.gc();
  const { user, system } = process.cpuUsage();
  process.send({ cpu: user + system, peakRss: process.resourceUsage().maxRSS * 1024, ...process.memoryUsage() });
});
// The benchmark has died, so nothing else would stop this process.
process.on('disconnect', () => process.exit(1));
process.channel?.unref();
