// The target for what a node reads from its own disk, which may be damaged, and from a backup.
import { mkdirSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { parseCid } from '../dist/client/files/nodes.js'
import { PIN } from '../dist/pinning/pin-records.js'
import { dumpOf, recordsInDump } from '../dist/store/backup.js'
import { QUIET_TABLE, SPARE_TABLE } from '../dist/store/epoch-records.js'
import { crc32c } from '../dist/store/level/checksum.js'
import { masked } from '../dist/store/level/fields.js'
import { patrol } from '../dist/store/level/inspect.js'
import { readManifest, unframe } from '../dist/store/level/journal.js'
import { hasLostNothing, versionsLeft } from '../dist/store/level/salvage.js'
import { blocksOf, versionsInBlock } from '../dist/store/level/table.js'
import { QUIET, SPARE } from '../dist/store/records.js'
import { bytesFrom, drain, each, eachAwaited, file, inPieces, written } from './inputs.js'
import { pick } from './mutate.js'

const NODE = 'test/release/v2/node'
const STORES = ['attestations', 'witness', 'anchors', 'history'].map((name) => ({
  name,
  files: [
    ...readdirSync(new URL(`../${NODE}/${name}`, import.meta.url)).map((each) => `${name}/${each}`),
    `${name}.watermark`,
  ].map((path) => [path, file(`${NODE}/${path}`)]),
}))
const filesLike = (pattern) =>
  STORES.flatMap(({ files }) => files.filter(([path]) => pattern.test(path)).map(([, bytes]) => bytes))

function checksumOf(...parts) {
  const sum = Buffer.alloc(4)
  sum.writeInt32LE(masked(crc32c(Buffer.concat(parts))))
  return sum
}

/** Nearly any change fails a checksum. So these two change what is inside, and then give it the right one. */
function changedJournal(random, journal) {
  const { records } = unframe(journal)
  const chosen = random(records.length)
  return Buffer.concat(
    records.flatMap((record, i) => {
      const body = i === chosen ? bytesFrom(random, [record]).subarray(0, 8000) : record
      return [checksumOf(Buffer.of(1), body), Buffer.of(body.length & 255, body.length >> 8, 1), body]
    }),
  )
}

function changedTable(random, table) {
  const { data, filters } = blocksOf(table)
  // The index is the last block, after the filters and the list of them.
  const lists = filters.at(-1).end + 5
  const indexEnd = table.length - 48 - 5
  let indexStart = lists
  while (
    !checksumOf(table.subarray(indexStart, indexEnd + 1)).equals(table.subarray(indexEnd + 1, indexEnd + 5))
  )
    indexStart++
  const { start, end } = pick(random, [pick(random, data), { start: indexStart, end: indexEnd }])
  const changed = Buffer.from(table)
  bytesFrom(random, [table.subarray(start, end)]).copy(changed, start, 0, end - start)
  if (!random(8)) changed[end] ^= 1
  checksumOf(changed.subarray(start, end + 1)).copy(changed, end + 1)
  return changed
}

function changedFile(random, path, bytes) {
  if (!random(3) || !/MANIFEST|\.(log|ldb)$/.test(path)) return bytesFrom(random, [bytes])
  return path.endsWith('.ldb') ? changedTable(random, bytes) : changedJournal(random, bytes)
}

async function damagedStore(random, dir) {
  const { name, files } = pick(random, STORES)
  const [path, chosen] = [join(dir, name), random(files.length)]
  mkdirSync(path, { recursive: true })
  for (const [i, [at, bytes]] of files.entries())
    written(dir, at, i === chosen ? changedFile(random, at, bytes) : bytes)
  await eachAwaited(
    () => hasLostNothing(path),
    () => patrol(path),
  )
  // A repair has nothing to fall back on, so here even a refusal is a failure.
  try {
    Array.from(versionsLeft(path))
  } catch (cause) {
    throw new Error('salvaging gave up', { cause })
  }
}

const versionsIn = (table) => blocksOf(table).data.flatMap((block) => [...versionsInBlock(table, block)])
const CHAIN = readdirSync(new URL(`../${NODE}/chain`, import.meta.url))
  .filter((name) => name.endsWith('.ldb'))
  .flatMap((name) => versionsIn(file(`${NODE}/chain/${name}`)))
  .filter(({ value }) => value)
  .map(({ key, value }) => [Buffer.from(key), value.subarray(0, -4)])
const DUMP = Buffer.concat(await drain(dumpOf(CHAIN.slice(0, 20), [])))

const { cid } = parseCid('bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354')
const valuesIn = (table) => CHAIN.filter(([key]) => key[0] === table.charCodeAt(0)).map(([, value]) => value)
const RECORDS = [
  [PIN, [PIN.encode({ cid, kept: cid, writer: new Uint8Array(32), label: 'site' })]],
  [QUIET, valuesIn(QUIET_TABLE)],
  [SPARE, valuesIn(SPARE_TABLE)],
]

export const STORE_FILES = {
  'stores and backups': (random, dir) =>
    pick(random, [
      () => damagedStore(random, dir),
      () => drain(recordsInDump(inPieces(random, bytesFrom(random, [DUMP])))),
      () => readManifest(changedJournal(random, pick(random, filesLike(/MANIFEST/)))),
      () => versionsIn(changedTable(random, pick(random, filesLike(/\.ldb$/)))),
      () =>
        each(
          ...RECORDS.map(
            ([layout, seeds]) =>
              () =>
                layout.decode(bytesFrom(random, seeds)),
          ),
        ),
    ])(),
}
