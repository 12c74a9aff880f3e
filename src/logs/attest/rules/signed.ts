// What the log's keys sign: a token for each row, the root, and a DSSE envelope for Rekor.
import * as z from 'zod'
import { type Bytes, utf8 } from '../../../core/bytes.ts'
import type { Signer } from '../../../core/crypto/backend.ts'
import { sha256 } from '../../../core/hash.ts'
import { isTextSigned, parseBase64Url, readJwt, signText } from '../../../core/jws.ts'
import { Refusal } from '../../../core/refusal.ts'
import { shown } from '../../../runtime/printable.ts'
import { Uint } from '../../../runtime/shapes.ts'
import { canonicalJson } from './canonical.ts'
import { type Row, statementOf } from './row.ts'

export const TOKEN_TYPE = 'AAP-Attestation/v1'
export const TOKEN_SECONDS = 3600
const ROOT_TYPE = 'AAP-TransparencyRoot/v1'
export const DSSE_TYPE = 'application/jose'

export const KEY_SET = z.object({
  keys: z.array(
    z.looseObject({ kid: z.string(), kty: z.string(), crv: z.string().optional(), x: z.string().optional() }),
  ),
})
export type KeySet = z.output<typeof KEY_SET>

export const SIGNED_ROOT = z.object({
  typ: z.literal(ROOT_TYPE, `must be "${ROOT_TYPE}"`),
  tree_size: Uint,
  root_hash: z.string().regex(/^[0-9a-f]{64}$/, 'must be 64 lower-case hex digits'),
  published_at: z.string(),
  signing_key_id: z.string(),
  signature: z.string('must be there: an unsigned root proves nothing').min(1, 'must not be empty'),
})
export type SignedRoot = z.output<typeof SIGNED_ROOT>

export function publicKeyOf({ keys }: KeySet, kid: string, what: string): Bytes {
  const key = keys.find((known) => known.kid === kid && known.kty === 'OKP' && known.crv === 'Ed25519')
  const publicKey = parseBase64Url(key?.x ?? '')
  if (publicKey?.length === 32) return publicKey
  throw new Refusal('UNKNOWN_KEY', `${what} is signed by the unknown key "${kid.slice(0, 100)}"`)
}

function checkSignature(keys: KeySet, kid: string, what: string, message: string, given: string): void {
  if (!isTextSigned(publicKeyOf(keys, kid, what), message, given))
    throw new Refusal('BAD_SIGNATURE', `the signature of ${what} is not valid`)
}

export function signRoot(signer: Signer, fields: Omit<SignedRoot, 'typ' | 'signature'>): SignedRoot {
  const root = { typ: ROOT_TYPE, ...fields } as const
  return { ...root, signature: signText(signer, canonicalJson(root)) }
}

export function checkRoot({ signature, ...root }: SignedRoot, keys: KeySet): void {
  checkSignature(keys, root.signing_key_id, 'the root', canonicalJson(root), signature)
}

/** The hash that an anchor receipt commits to. */
export const rootDigest = (root: SignedRoot): Bytes => sha256(utf8(canonicalJson(root)))

/** What a DSSE signature covers: its pre-authentication encoding. A token is ASCII. */
export const dsseMessage = (token: string): string =>
  `DSSEv1 ${DSSE_TYPE.length} ${DSSE_TYPE} ${token.length} ${token}`

/** Checks that the row's token is signed, and agrees with the row. An expired token passes, since the log is history. */
export function checkToken(row: Row, keys: KeySet): { issuer: unknown; isBackfill: boolean } {
  const jwt = readJwt(row.signed_attestation)
  if (!jwt) throw new Refusal('BAD_TOKEN', 'the attestation is not a compact JWS with JSON claims')
  const { header, claims, signed, signature } = jwt
  if (header.alg !== 'EdDSA')
    throw new Refusal(
      'BAD_TOKEN',
      `the attestation's alg is ${shown(header.alg)}, and only EdDSA is accepted`,
    )
  if (header.typ !== TOKEN_TYPE || claims.typ !== TOKEN_TYPE || header.crit !== undefined)
    throw new Refusal('BAD_TOKEN', `the attestation is not a plain ${TOKEN_TYPE}`)
  checkSignature(keys, typeof header.kid === 'string' ? header.kid : '', 'the attestation', signed, signature)

  const stated = { signing_key_id: row.signing_key_id, ...statementOf(row) }
  const attested: Record<string, unknown> = { ...claims, signing_key_id: header.kid, agent_id: claims.sub }
  for (const [name, own] of Object.entries(stated)) {
    const claimed = attested[name]
    if (own !== claimed)
      throw new Refusal(
        'TOKEN_MISMATCH',
        `the attestation is for another row: its ${name} is ${shown(claimed)}, not ${shown(own)}`,
      )
  }
  // Nothing signs `integrated_time`, so compare it with the token, which is issued as the row is appended.
  const issuedAfter =
    Date.parse(row.integrated_time) / 1000 - (typeof claims.iat === 'number' ? claims.iat : Number.NaN)
  if (!(issuedAfter > -60 && issuedAfter <= TOKEN_SECONDS))
    throw new Refusal('TOKEN_MISMATCH', "integrated_time is outside the attestation's hour")
  return { issuer: claims.iss, isBackfill: claims.historic_backfill === true }
}

export type SignedRow = { entry: Row; dsse_signature: string }

/** Checks a row's token, and the signature of the DSSE envelope around it. */
export function checkEnvelope({ entry, dsse_signature }: SignedRow, keys: KeySet): void {
  checkToken(entry, keys)
  const message = dsseMessage(entry.signed_attestation)
  checkSignature(keys, entry.signing_key_id, 'the envelope', message, dsse_signature)
}
