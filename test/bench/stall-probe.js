// Loaded into a measured process. It keeps the longest stall of the event loop and the largest heap since it was asked.
let [wall, cpu, stall, heap] = [performance.now(), cpuMs(), 0, 0];

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

setInterval(() => {
  const [wallNow, cpuNow] = [performance.now(), cpuMs()];
  // The clock also counts other processes, and the CPU time other threads.
  stall = Math.max(stall, Math.min(wallNow - wall, cpuNow - cpu));
  heap = Math.max(heap, process.memoryUsage().heapUsed);
  [wall, cpu] = [wallNow, cpuNow];
}, 5).unref();

const send = process.send.bind(process);
process.send = (usage) => {
  send({ ...usage, stall, peakHeap: heap });
  [wall, cpu, stall, heap] = [performance.now(), cpuMs(), 0, 0];
};
