import { u32le } from '../core/binary.ts'
import { type Bytes, concat, toHex } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import { DEGREE_D, SIG_RHO_DEN, SIG_RHO_NUM, SIG_T } from './constants.ts'

const FEISTEL_ROUNDS = 8

function xor(a: Bytes, b: Bytes): Bytes {
  return a.map((byte, i) => byte ^ b[i]!)
}

/** NEIGHBOR_PERM (§4.1). Trunc128 takes the last 16 bytes (J6). */
function permute(vertex: Bytes): Bytes {
  let left = vertex.subarray(0, 16)
  let right = vertex.subarray(16)
  for (let round = 0; round < FEISTEL_ROUNDS; round++) {
    const mixed = xor(left, H('F', u32le(round), right).subarray(16))
    left = right
    right = mixed
  }
  return concat(left, right)
}

/** N_0(v) to N_7(v) (§4.1). */
export function neighbours(vertex: Bytes): Bytes[] {
  return Array.from({ length: DEGREE_D }, (_, i) => permute(xor(vertex, H('nbr', u32le(i)))))
}

/** The 585 vertices whose signals reach `vertex`. Those at `i`'s neighbours are at `8i + 1` to `8i + 8`. */
export function neighbourhood(vertex: Bytes): Bytes[] {
  const vertices = [vertex]
  const inner = (DEGREE_D ** SIG_T - 1) / (DEGREE_D - 1)
  for (let i = 0; i < inner; i++) vertices.push(...neighbours(vertices[i]!))
  return vertices
}

/** λ at step SIG_T, in Q32.32 (§18.5, J10). `signals` maps a vertex, in hex, to b(v); the rest have none. */
export function diffusion(vertex: Bytes, signals: ReadonlyMap<string, bigint>): bigint {
  const vertices = neighbourhood(vertex)
  function lambda(step: number, at: number): bigint {
    const own = (signals.get(toHex(vertices[at]!)) ?? 0n) << 32n
    if (step === 0) return own
    let sum = 0n
    for (let i = 1; i <= DEGREE_D; i++) sum += lambda(step - 1, at * DEGREE_D + i)
    return own + (sum * SIG_RHO_NUM) / (SIG_RHO_DEN * BigInt(DEGREE_D))
  }
  return lambda(SIG_T, 0)
}
