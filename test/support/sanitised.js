// Runs every rule on every engine of the kernel at the path given, and prints their names.
import { createRequire } from 'node:module'
import { engineHash } from '../../dist/core/crypto/native.js'
import { nobleHash } from '../../dist/core/crypto/noble.js'
import { checkRefusals, HASH_RULES } from './hash-rules.js'

for (const [name, engine] of Object.entries(createRequire(import.meta.url)(process.argv[2]))) {
  for (const rule of Object.values(HASH_RULES)) rule(engineHash(name, engine, nobleHash))
  checkRefusals(engine)
  console.log(name)
}
