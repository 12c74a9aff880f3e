// JWS (RFC 7515) with EdDSA. JOSE libraries verify by WebCrypto, which is asynchronous, is missing from a page that
// is served over plain HTTP, and does not keep our rule for Ed25519 (J8). So our own back ends sign and verify.

import { type Bytes, parseBase64, textOf, toBase64Url, utf8 } from './bytes.ts'
import type { Signer } from './crypto/backend.ts'
import { signatures } from './crypto/select.ts'
import { jsonIn, ONE_RECORD } from './json.ts'

/** Null unless it is the one spelling of some bytes. */
export function parseBase64Url(text: string): Bytes | null {
  const bytes = parseBase64(text.replaceAll('-', '+').replaceAll('_', '/'))
  return bytes && toBase64Url(bytes) === text ? bytes : null
}

export const signText = (signer: Signer, text: string): string => toBase64Url(signer.sign(utf8(text)))

export function isTextSigned(publicKey: Bytes, text: string, given: string): boolean {
  const signature = parseBase64Url(given)
  return (
    signature?.length === 64 && signatures.current.verify([{ publicKey, message: utf8(text), signature }])[0]!
  )
}

export const encodePart = (json: object): string => toBase64Url(utf8(JSON.stringify(json)))

function decodePart(part: string): Record<string, unknown> | null {
  const bytes = parseBase64Url(part)
  const json = bytes && jsonIn(textOf(bytes), ONE_RECORD)
  return typeof json === 'object' && !Array.isArray(json) ? (json as Record<string, unknown> | null) : null
}

export function signJwt(signer: Signer, header: object, claims: object): string {
  const signed = `${encodePart(header)}.${encodePart(claims)}`
  return `${signed}.${signText(signer, signed)}`
}

export type Jwt = Record<'header' | 'claims', Record<string, unknown>> & { signed: string; signature: string }

/** Null unless it is a compact JWS of JSON claims. The signature is not checked. */
export function readJwt(token: string): Jwt | null {
  const [first = '', second = '', signature, more] = token.split('.')
  const [header, claims] = [decodePart(first), decodePart(second)]
  if (!header || !claims || signature === undefined || more !== undefined) return null
  return { header, claims, signed: `${first}.${second}`, signature }
}
