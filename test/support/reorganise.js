// Switches a store between two branches until it is killed.
import { readFileSync } from 'node:fs'
import { deserialize } from 'node:v8'
import { ChainStore } from '../../dist/store/chain-store.js'

const [dataDir, file] = process.argv.slice(2)
const branches = deserialize(readFileSync(file))
const store = await ChainStore.open(dataDir)
process.on('disconnect', () => process.exit(1))
for (let turn = 0; ; turn++) {
  await store.commit(branches[turn % 2], 0)
  if (turn === 0) process.send('switching')
}
