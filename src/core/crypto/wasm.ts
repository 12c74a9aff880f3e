import { type Bytes, toHex } from '../bytes.ts'
import type { Climb, HashBackend, NodeFormat, Puzzle } from './backend.ts'
import { KERNEL, LAYOUT, NODE_FORMATS } from './kernel.generated.ts'

interface Kernel {
  memory: WebAssembly.Memory
  compress(state: number, block: number, next: number): void
  /** One for each of NODE_FORMATS. */
  [climb: `climb${number}`]: (count: number) => void
  search(
    first: number,
    count: number,
    target: number,
    innerCount: number,
    counterAt: number,
    outerCount: number,
    digestAt: number,
  ): number
}

const { job: JOB } = LAYOUT
/** V8 swaps in a function's optimised code only between calls. */
const TRIES_PER_CALL = 4096

function instantiate(): Kernel | null {
  try {
    const binary = atob(KERNEL)
    const bytes = new Uint8Array(binary.length)
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i)
    return new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports as unknown as Kernel
  } catch {
    return null // No WebAssembly, no SIMD, or a page's policy forbids compiling.
  }
}

/** Four climbs or four nonces at a time, in the kernel of scripts/kernel/. Lone messages go to `single`. */
export function wasmHash(single: HashBackend): HashBackend | null {
  const kernel = instantiate()
  if (!kernel) return null
  const memory = new Uint8Array(kernel.memory.buffer)
  const words = new Int32Array(kernel.memory.buffer)

  const formatNumbers = new WeakMap<NodeFormat, number>()

  function climbSome(format: number, climbs: readonly Climb[], hashes: Bytes[]): void {
    let at = LAYOUT.jobs
    for (const { hash, sibling, path, from, to } of climbs) {
      memory.set(hash, at + JOB.hash)
      if (sibling) memory.set(sibling, at + JOB.sibling)
      for (let i = to >> 3; i * 8 < from; i++) memory[at + JOB.path + i] = path[i]!
      words[(at + JOB.depth) >> 2] = from
      words[(at + JOB.to) >> 2] = to
      words[(at + JOB.hasSibling) >> 2] = sibling ? 1 : 0
      at += JOB.bytes
    }
    kernel![`climb${format}`]!(climbs.length)
    // Views of one buffer cost the garbage collector far less than an array each.
    const results = new Int32Array(8 * climbs.length)
    const { buffer } = results
    for (let i = 0; i < climbs.length; i++) {
      const first = (LAYOUT.jobs + i * JOB.bytes + JOB.hash) >> 2
      for (let word = 0; word < 8; word++) results[8 * i + word] = words[first + word]!
      hashes.push(new Uint8Array(buffer, 32 * i, 32))
    }
  }

  /** Pads a message, hashes the blocks before `varyingAt` into `state`, and lays out the rest. Returns their count. */
  function prepare(parts: Bytes[], varyingAt: number, state: number, blocks: number): number {
    const length = parts.reduce((sum, part) => sum + part.length, 0)
    const padded = new Uint8Array(Math.ceil((length + 9) / 64) * 64)
    parts.reduce((at, part) => {
      padded.set(part, at)
      return at + part.length
    }, 0)
    const view = new DataView(padded.buffer)
    view.setUint8(length, 0x80)
    view.setUint32(padded.length - 4, length * 8)
    memory.copyWithin(state, LAYOUT.initialState, LAYOUT.initialState + 128)
    const fixed = varyingAt >> 6
    for (let block = 0; block < padded.length / 64; block++) {
      const first = (blocks >> 2) + 64 * Math.max(0, block - fixed)
      for (let i = 0; i < 64; i++) words[first + i] = view.getInt32(64 * block + (i & ~3))
      if (block < fixed) kernel!.compress(state, blocks, state)
    }
    return padded.length / 64 - fixed
  }

  function search(puzzle: Puzzle, first: number, count: number): number | null {
    const { inner, outer, nonce, bits } = puzzle
    const counterAt = inner.length + nonce.length - 4
    const innerCount = prepare([inner, nonce], counterAt, LAYOUT.innerState, LAYOUT.innerBlocks)
    const outerCount = prepare(
      [outer, new Uint8Array(32), nonce],
      outer.length,
      LAYOUT.outerState,
      LAYOUT.outerBlocks,
    )
    const target = bits >= 32 ? 0 : -1 >>> bits
    for (let next = first, end = first + count; next < end; ) {
      const asked = Math.min(TRIES_PER_CALL, end - next)
      const passed = kernel!.search(
        next,
        asked,
        target,
        innerCount,
        counterAt & 63,
        outerCount,
        outer.length & 63,
      )
      next += passed
      if (passed >= asked) continue
      // The kernel has looked at a ticket's first word alone, and perhaps past the range.
      const found = single.search(puzzle, next, Math.min(4, end - next))
      if (found !== null) return found
      next += 4
    }
    return null
  }

  return {
    name: 'wasm',
    hash: single.hash,
    search,
    climb(format, climbs) {
      const { prefix, infix, empty } = format
      const number =
        formatNumbers.get(format) ?? NODE_FORMATS.indexOf([prefix, infix, empty].map(toHex).join())
      formatNumbers.set(format, number)
      // One climb would leave three lanes idle.
      if (number < 0 || (climbs.length === 1 && single.name === 'openssl'))
        return single.climb(format, climbs)
      const hashes: Bytes[] = []
      for (let i = 0; i < climbs.length; i += LAYOUT.maxJobs)
        climbSome(number, climbs.slice(i, i + LAYOUT.maxJobs), hashes)
      return hashes
    },
  }
}
