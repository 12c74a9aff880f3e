// One Autobase peer in a process of its own: a Hyperbee view, replicated by a Noise stream over loopback TCP.
// With no source it makes the writes and serves them. With one it joins, by `replay` or by `fast-forward`.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import Autobase from 'autobase'
import Corestore from 'corestore'
import Hyperbee from 'hyperbee'

/** As many as one of our epochs holds. A newcomer replays these sooner than writes that were appended one by one. */
const WRITES_PER_APPEND = 64

const [dir, count, mode, port, key] = process.argv.slice(2)
const writes = Number(count)
const lastKey = `o${writes - 1}`
process.on('disconnect', () => process.exit())

async function openBase() {
  const base = new Autobase(new Corestore(dir), key ? Buffer.from(key, 'hex') : null, {
    fastForward: mode === 'fast-forward',
    // `bigBatches` stays off: with it a replay is no quicker, and a fast-forward takes ten times as long.
    open: (store) => new Hyperbee(store.get('view'), { keyEncoding: 'utf-8', extension: false }),
    async apply(nodes, view) {
      const batch = view.batch()
      for (const { value } of nodes) await batch.put(value.toString('utf8', 32), value.subarray(0, 32))
      await batch.flush()
    },
  })
  await base.ready()
  return base
}

function replicate(base, socket, isInitiator) {
  const stream = base.replicate(isInitiator)
  // A newcomer exits as soon as it has been timed.
  socket.on('error', () => stream.destroy())
  stream.on('error', () => socket.destroy())
  socket.pipe(stream).pipe(socket)
}

if (mode) {
  const openedMs = performance.now()
  const base = await openBase()
  const dialledMs = performance.now()
  let hasSkipped = false
  base.on('fast-forward', () => {
    hasSkipped = true
  })
  replicate(base, connect({ port: Number(port), host: '127.0.0.1', noDelay: true }), true)
  // A Hyperbee's first block is its header, and each write adds one.
  while (base.view.core.length <= writes) await once(base, 'update')
  const headMs = performance.now()
  const entry = await base.view.get(lastKey)
  const readMs = performance.now()
  if (!entry || hasSkipped !== (mode === 'fast-forward')) throw new Error(`Autobase did not join by ${mode}`)
  process.send({ catchUpMs: headMs - dialledMs, firstReadMs: readMs - openedMs })
} else {
  const base = await openBase()
  const writeAt = (i) => Buffer.concat([Buffer.alloc(32, i), Buffer.from(`o${i}`)])
  const all = Array.from({ length: writes }, (_, i) => writeAt(i))
  while (all.length > 0) await base.append(all.splice(0, WRITES_PER_APPEND))
  const server = createServer({ noDelay: true }, (socket) => replicate(base, socket, false))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  process.send({ port: server.address().port, key: base.key.toString('hex') })
}
