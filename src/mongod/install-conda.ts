import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import { promisify } from 'node:util';

/** Quickest first. They take the same arguments. */
export const CONDA_TOOLS = ['micromamba', 'mamba', 'conda'] as const;

const CURRENT_SERIES = '8.0';
const MOST_OUTPUT = 256 * 1024 * 1024;

/** Installs conda-forge's MongoDB at `prefix`. No other channel is asked. */
export async function installConda(tool: string, prefix: string, series = CURRENT_SERIES): Promise<void> {
  const from = ['--override-channels', '--channel', 'conda-forge', `mongodb=${series}`];
  try {
    // With `--quiet`, micromamba would not say why it failed.
    await promisify(execFile)(tool, ['create', '--yes', '--prefix', prefix, ...from], { maxBuffer: MOST_OUTPUT });
  } catch (error) {
    const { code, signal, stderr = '' } = error as { code?: string | number; signal?: string; stderr?: string };
    const lines = stderr.trim().split('\n');
    // conda names its error first and gives advice after it. The others end with theirs.
    const complaint = lines.find((line) => /^\w+Error\b/.test(line)) ?? lines.at(-1);
    throw new Error(`${basename(tool)} failed: ${complaint?.trim() || signal || `exit code ${code}`}`);
  }
}
