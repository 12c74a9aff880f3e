import type { Signer } from '../../core/crypto/backend.ts'
import { hashing } from '../../core/crypto/select.ts'
import type { Delta } from '../../protocol/delta.ts'
import type { OpenEpoch } from '../../protocol/epoch.ts'
import { nonceOf, puzzleOf, SALT_BYTES, signDelta } from '../../protocol/mining.ts'
import type { Random } from '../random.ts'

/**
 * Finds a real nonce. Virtual time is charged for a number of tries that is drawn beforehand from the same
 * distribution, so a search that is cancelled part-way costs the simulation nothing.
 */
export function solve(unmined: Delta, open: OpenEpoch, bits: number, signer: Signer, random: Random): Delta {
  for (;;) {
    const puzzle = puzzleOf(unmined, open, bits, random.bytes(SALT_BYTES))
    const counter = hashing.current.search(puzzle, 0, 2 ** 30)
    if (counter !== null) return signDelta(unmined, nonceOf(puzzle, counter), signer)
  }
}
