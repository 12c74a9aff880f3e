import type { Signer } from '../core/crypto/backend.ts'
import { signatures } from '../core/crypto/select.ts'
import { createSecret, readSecret } from '../files/secret-file.ts'
import { defaultKeyPath } from './options.ts'
import { note } from './output.ts'

/** The user's key. The default one is made on first use; one that is named must exist, or a typo would be a new owner. */
export async function loadSigner(named: string | undefined): Promise<Signer> {
  const path = named ?? defaultKeyPath()
  if (!named && createSecret(path)) note(`Made a signing key in ${path}`)
  return signatures.current.signer(await readSecret(path))
}
