import type { IncomingHttpHeaders } from 'node:http';
import { ApiError } from '../base/errors.ts';

export function isLoopback(hostname: string): boolean {
  return /^((.+\.)?localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(hostname);
}

function isLocalUrl(url: string): boolean {
  return URL.canParse(url) && isLoopback(new URL(url).hostname);
}

/** `dev` asks for no credential, so a web page must reach it neither from its own origin nor by rebinding its name. */
export function refuseUnlessLocal({ host, origin }: IncomingHttpHeaders): void {
  if (isLocalUrl(`http://${host}`) && (origin === undefined || isLocalUrl(origin))) return;
  throw new ApiError(
    'FORBIDDEN',
    '"tenantql dev" answers only a local Host and Origin. Use "tenantql serve" for others.',
  );
}
