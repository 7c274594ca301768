/** Fetches MongoDB's own build for this system into `dir`: `release`, or else a current one. Returns its path. */
export async function downloadOfficial(dir: string, release: string | undefined): Promise<string> {
  // Loaded late, because most starts download nothing. The library's own cache is left out, so that there is one.
  const { DryMongoBinary } = await import('mongodb-memory-server-core/lib/util/DryMongoBinary.js');
  const { MongoBinaryDownload } = await import('mongodb-memory-server-core/lib/util/MongoBinaryDownload.js');
  const build = await DryMongoBinary.generateOptions(release ? { version: release } : undefined);
  return new MongoBinaryDownload({ ...build, downloadDir: dir, checkMD5: true }).getMongodPath();
}
