import { type Bytes, toHex } from '../bytes.ts'
import { CLIMB, type HashBackend, type NodeFormat, type Puzzle } from './backend.ts'
import { kernelText, LAYOUT, NODE_FORMATS } from './kernel.generated.ts'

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
    const binary = atob(kernelText())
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

  function climbSome(format: number, cells: Int32Array, climbs: Uint32Array): void {
    const count = climbs.length / CLIMB.length
    const jobAt = (i: number, field: number): number => (LAYOUT.jobs + i * JOB.bytes + field) >> 2
    for (let i = 0, at = 0; i < count; i++, at += CLIMB.length) {
      for (let word = 0; word < 8; word++) {
        words[jobAt(i, JOB.hash) + word] = cells[8 * climbs[at + CLIMB.start]! + word]!
        words[jobAt(i, JOB.sibling) + word] = cells[8 * climbs[at + CLIMB.sibling]! + word]!
        words[jobAt(i, JOB.path) + word] = cells[8 * climbs[at + CLIMB.result]! + word]!
      }
      words[jobAt(i, JOB.depth)] = climbs[at + CLIMB.from]!
      words[jobAt(i, JOB.to)] = climbs[at + CLIMB.to]!
      words[jobAt(i, JOB.hasSibling)] = climbs[at + CLIMB.sibling] === 0 ? 0 : 1
    }
    kernel![`climb${format}`]!(count)
    for (let i = 0, at = 0; i < count; i++, at += CLIMB.length)
      for (let word = 0; word < 8; word++)
        cells[8 * climbs[at + CLIMB.result]! + word] = words[jobAt(i, JOB.hash) + word]!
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
    climb(format, cells, climbs) {
      const { prefix, infix, empty } = format
      const number =
        formatNumbers.get(format) ?? NODE_FORMATS.indexOf([prefix, infix, empty].map(toHex).join())
      formatNumbers.set(format, number)
      // One climb would leave three lanes idle.
      if (number < 0 || (climbs.length === CLIMB.length && single.name === 'openssl'))
        return single.climb(format, cells, climbs)
      const cellWords = new Int32Array(cells.buffer, cells.byteOffset, cells.length / 4)
      const most = LAYOUT.maxJobs * CLIMB.length
      for (let at = 0; at < climbs.length; at += most)
        climbSome(number, cellWords, climbs.subarray(at, at + most))
    },
  }
}
