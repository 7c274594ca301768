// Loaded into a built server, this makes every request do its own lookups and writes, to show what sharing costs and buys.
import { pathToFileURL } from 'node:url';

const built = (path) => import(new URL(`../${path}`, pathToFileURL(process.argv[1])));

(await built('store/connection/shared-lookups.js')).SharedLookups.prototype.find = () => undefined;
(await built('store/write/shared-writes.js')).SharedWrites.prototype.join = () => undefined;
