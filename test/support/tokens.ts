import { SignJWT } from 'jose';

export const JWT_SECRET = 'the-secret-that-signs-the-tokens-of-the-tests';

/** A JWT that lasts a minute, unless `claims` gives its own `exp`. */
export function sign(claims, key = new TextEncoder().encode(JWT_SECRET), header = { alg: 'HS256' }) {
  return new SignJWT({ exp: Math.floor(Date.now() / 1000) + 60, ...claims }).setProtectedHeader(header).sign(key);
}
