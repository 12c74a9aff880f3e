import { type Bytes, toBase64Url, utf8 } from '../../../core/bytes.ts'
import type { Signer } from '../../../core/crypto/backend.ts'
import { signatures } from '../../../core/crypto/select.ts'
import { sha256 } from '../../../core/hash.ts'
import { signJwt } from '../../../core/jws.ts'
import { canonicalJson } from '../rules/canonical.ts'
import type { Statement } from '../rules/row.ts'
import { type KeySet, TOKEN_SECONDS, TOKEN_TYPE } from '../rules/signed.ts'

export interface SigningKey {
  signer: Signer
  /** Its id is its RFC 7638 thumbprint. */
  jwk: KeySet['keys'][number]
}

export function signingKey(seed: Bytes): SigningKey {
  const signer = signatures.current.signer(seed)
  const jwk = { kty: 'OKP', crv: 'Ed25519', x: toBase64Url(signer.publicKey) }
  const kid = toBase64Url(sha256(utf8(canonicalJson(jwk))))
  return { signer, jwk: { ...jwk, kid, alg: 'EdDSA', use: 'sig' } }
}

export function signToken(
  { jwk, signer }: SigningKey,
  { agent_id, ...card }: Statement,
  { issuer, nowMs, isBackfill }: { issuer: string; nowMs: number; isBackfill: boolean },
): string {
  const iat = Math.floor(nowMs / 1000)
  const claims = { typ: TOKEN_TYPE, iss: issuer, sub: agent_id, iat, exp: iat + TOKEN_SECONDS, ...card }
  const header = { alg: 'EdDSA', typ: TOKEN_TYPE, kid: jwk.kid }
  return signJwt(signer, header, isBackfill ? { ...claims, historic_backfill: true } : claims)
}
