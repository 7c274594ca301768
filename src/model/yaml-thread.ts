import { parentPort, workerData } from 'node:worker_threads';
import { readYaml } from './read-yaml.ts';

parentPort?.postMessage(readYaml(workerData as string));
