import type { IncomingHttpHeaders } from 'node:http';
import { ApiError } from '../base/errors.ts';
import { isTrustedOrigin } from './cors.ts';
import { refuseUnlessLocal } from './local-only.ts';
import type { Settings } from './settings.ts';

/** Browsers apply no CORS to a WebSocket, so the server refuses the origins that they would have. */
export function guardUpgrade(headers: IncomingHttpHeaders, { isDev, corsOrigins }: Settings): void {
  if (isDev) refuseUnlessLocal(headers);
  if (!corsOrigins || isTrustedOrigin(headers, corsOrigins)) return;
  throw new ApiError('FORBIDDEN', 'This origin is not in TENANTQL_CORS_ORIGINS.');
}
