import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { scratchDir } from './scratch.ts'

/** The files of a new TLS certificate for these names, which is its own authority. */
export function selfSigned(...names) {
  const dir = scratchDir()
  const [cert, key] = [join(dir, 'cert.pem'), join(dir, 'key.pem')]
  const subject = [
    '-subj',
    `/CN=${names[0]}`,
    '-addext',
    `subjectAltName=${names.map((name) => `DNS:${name}`)}`,
  ]
  const kind = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes']
  execFileSync('openssl', ['req', '-x509', ...kind, ...subject, '-out', cert, '-keyout', key], {
    stdio: 'pipe',
  })
  return { cert, key }
}
