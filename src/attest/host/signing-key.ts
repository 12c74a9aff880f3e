import { createPrivateKey, type KeyObject } from 'node:crypto'
import * as base64url from 'jose/base64url'
import { calculateJwkThumbprint } from 'jose/jwk/thumbprint'
import { CompactSign } from 'jose/jws/compact/sign'
import { type Bytes, utf8 } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { signatures } from '../../core/crypto/select.ts'
import type { Statement } from '../rules/row.ts'
import { type KeySet, TOKEN_SECONDS, TOKEN_TYPE } from '../rules/signed.ts'

export interface SigningKey {
  signer: Signer
  /** Its id is its RFC 7638 thumbprint. */
  jwk: KeySet['keys'][number]
  secret: KeyObject
}

export async function signingKey(seed: Bytes): Promise<SigningKey> {
  const signer = signatures.current.signer(seed)
  const jwk = { kty: 'OKP', crv: 'Ed25519', x: base64url.encode(signer.publicKey) }
  return {
    signer,
    jwk: { ...jwk, kid: await calculateJwkThumbprint(jwk), alg: 'EdDSA', use: 'sig' },
    secret: createPrivateKey({ format: 'jwk', key: { ...jwk, d: base64url.encode(seed) } }),
  }
}

export function signToken(
  { jwk, secret }: SigningKey,
  { agent_id, ...card }: Statement,
  { issuer, nowMs, isBackfill }: { issuer: string; nowMs: number; isBackfill: boolean },
): Promise<string> {
  const iat = Math.floor(nowMs / 1000)
  const claims = { typ: TOKEN_TYPE, iss: issuer, sub: agent_id, iat, exp: iat + TOKEN_SECONDS, ...card }
  return new CompactSign(utf8(JSON.stringify(isBackfill ? { ...claims, historic_backfill: true } : claims)))
    .setProtectedHeader({ alg: 'EdDSA', typ: TOKEN_TYPE, kid: jwk.kid })
    .sign(secret)
}
