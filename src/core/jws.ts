// EdDSA signatures as JOSE spells them. They are checked by our own back ends, since WebCrypto is asynchronous, and
// missing from a page that is served over plain HTTP.
import { type Bytes, parseBase64, toBase64, utf8 } from './bytes.ts'
import type { Signer } from './crypto/backend.ts'
import { signatures } from './crypto/select.ts'

export const toBase64Url = (bytes: Bytes): string =>
  toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')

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
