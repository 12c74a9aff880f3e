import * as z from 'zod'
import { Hex32, Uint } from '../../../runtime/shapes.ts'
import { type Commit, contentOf } from './commit.ts'
import { PublicKey } from './fields.ts'

const MIGRATE = z.object({ new_sequencer: PublicKey, prev_seq: Uint, ct_root: Hex32 })
export type Migration = z.output<typeof MIGRATE>

export const readMigration = (commit: Commit): Migration => contentOf(commit, MIGRATE)

/** What a node says of a log that is being moved to it. */
export const ARRIVAL = z.object({ next_seq: Uint, done: z.boolean() })
export type Arrival = z.output<typeof ARRIVAL>

/** A node takes an upload of this size, whatever its limit on other bodies. */
export const UPLOAD_BYTES = 2 * 2 ** 20
