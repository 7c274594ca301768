import { createRemoteJWKSet, errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { LRUCache } from 'lru-cache';
import { ApiError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { JwtOptions } from './options.ts';
import { claimPathsOf, readToken, type Token, wrongClaim } from './token-claims.ts';

const BY_SECRET = ['HS256', 'HS384', 'HS512'];
const BY_JWKS = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519'];
const CACHED_CHARACTERS = 4_000_000;
// Short, so that a key which has left the JWKS takes its tokens with it.
const CACHED_MS = 60_000;

/** Verifies JWTs. A signature costs more than a small request does, so a good one is remembered for a while. */
export class Tokens {
  readonly #options: JwtOptions;
  readonly #algorithms: string[];
  readonly #keyFor: JWTVerifyGetKey;
  readonly #verified = new LRUCache<string, Token>({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, text) => text.length,
    ttl: CACHED_MS,
  });

  constructor(options: JwtOptions, log: Log) {
    const secret = new TextEncoder().encode(options.secret);
    const published = options.jwksUrl ? publishedKeys(new URL(options.jwksUrl), log) : undefined;
    this.#options = options;
    this.#algorithms = [...(options.secret ? BY_SECRET : []), ...(published ? BY_JWKS : [])];
    this.#keyFor = (header, token) => (published && BY_JWKS.includes(header.alg) ? published(header, token) : secret);
  }

  async verify(text: string): Promise<Token> {
    if (!this.#algorithms.length) {
      throw new ApiError(
        'UNAUTHENTICATED',
        'This server takes no JWT without TENANTQL_JWT_SECRET or TENANTQL_JWKS_URL.',
      );
    }
    const known = this.#verified.get(text);
    if (known) return unexpired(known);
    const { issuer, audience } = this.#options;
    const checks = { issuer, audience, algorithms: this.#algorithms, requiredClaims: ['exp'] };
    const { payload } = await jwtVerify(text, this.#keyFor, checks).catch((error: unknown) => {
      throw explain(error);
    });
    const token = readToken(payload, claimPathsOf(this.#options));
    this.#verified.set(text, token);
    return token;
  }
}

/** Whether the text has the form of a JWT. */
export function isToken(text: string): boolean {
  return /^[\w-]+\.[\w-]+\.[\w-]+$/.test(text);
}

export function unexpired(token: Token): Token {
  if (token.expiresAt > Date.now()) return token;
  throw expired();
}

/** A provider that is away is not the caller's fault, and must not make their frontend sign them out. */
function publishedKeys(url: URL, log: Log): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(url);
  return (header, token) =>
    keys(header, token).catch((error: unknown) => {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      log.warn({ err: error }, 'Cannot read the keys at TENANTQL_JWKS_URL.');
      throw new ApiError('UNAVAILABLE', 'The keys that verify tokens are not available. Try again shortly.');
    });
}

/** Claims are checked after the signature, so only the holder of a real token learns which one is wrong. */
function explain(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof errors.JWTExpired) return expired();
  return error instanceof errors.JWTClaimValidationFailed ? wrongClaim(error.claim) : invalidCredential();
}

function expired(): ApiError {
  return new ApiError('UNAUTHENTICATED', 'The token has expired.');
}

export function invalidCredential(): ApiError {
  return new ApiError('UNAUTHENTICATED', 'The credential is not valid.');
}
