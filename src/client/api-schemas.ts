// The JSON of the HTTP API. The node checks requests against these, and the client checks answers.
// They use zod's small build, since every app that bundles the client carries them.
import * as z from 'zod/mini'
import { parseHex, toHex } from '../core/bytes.ts'
import { WRITE_STATUSES } from '../protocol/chain-view.ts'
import { MAX_EPOCH, MAX_OPS, TMAX } from '../protocol/constants.ts'
import { MAX_PROOF_KEYS } from '../protocol/exchanges.ts'
import { MAX_PAGE_DELTAS } from '../protocol/history.ts'

/** Hex on the wire and bytes in code. It is written in lower case, and read in either. */
function hex(length?: number): z.ZodMiniCodec<z.ZodMiniString<string>, z.ZodMiniCustom<Uint8Array>> {
  const expected = length ? `${2 * length} hex digits` : 'pairs of hex digits'
  return z.codec(z.string(`must be ${expected}`), z.custom<Uint8Array>(), {
    decode(text, context) {
      const bytes = parseHex(text)
      if (bytes && (!length || bytes.length === length)) return bytes
      context.issues.push({ code: 'custom', message: `must be ${expected}`, input: text })
      return z.NEVER
    },
    encode: toHex,
  })
}

const upTo = (most: number): z.ZodMiniInt => z.int().check(z.gte(0), z.lte(most))

export const Bytes = hex()
export const Hash = hex(32)
export const Epoch = upTo(MAX_EPOCH)
/** An epoch in a path or a query. */
export const EpochText = z.pipe(
  z.string('must be a whole number').check(z.regex(/^\d{1,10}$/, 'must be a whole number')),
  z.transform(Number),
)

/** DATA, RANK, GOV. */
const PerCategory = z.readonly(z.tuple([z.int(), z.int(), z.int()]))
const Threshold = upTo(TMAX)
const Thresholds = z.readonly(z.tuple([Threshold, Threshold, Threshold]))
const WriteStatus = z.enum(WRITE_STATUSES)

export const Failure = z.object({ error: z.object({ code: z.string(), message: z.string() }) })

const Key = z.string().check(z.regex(/^[0-9a-f]{64}$/))

export const NotariesStatus = z.object({
  /** The first epoch of the present set. */
  from: Epoch,
  /** `open`: the first set does not serve yet. `stalled`: no certificate has come for five epochs, and at least 3 s. */
  finality: z.enum(['open', 'live', 'stalled']),
  quorum: z.int(),
  members: z.array(z.object({ key: Key, voting: z.boolean(), doubleVoted: z.boolean() })),
  height: z.int(),
  round: z.int(),
  handovers: z.int(),
  /** Whether this node builds, and peers take its checkpoints. */
  followed: z.boolean(),
  /** Null unless this node runs as a notary. `next` is the set that it votes to hand over to. */
  own: z.nullable(
    z.object({ state: z.enum(['voting', 'waiting', 'abstaining']), next: z.nullable(z.array(Key)) }),
  ),
})

export const Status = z.object({
  /** Of joindag. The first release leaves it out. */
  version: z.optional(z.string()),
  network: z.string(),
  peerId: z.string(),
  addresses: z.array(z.string()),
  /** Whether peers can call it, and how. A released node leaves out this and `lightClients`. */
  reach: z.optional(
    z.object({
      how: z.enum(['direct', 'relay', 'unconfirmed', 'none', 'local']),
      /** The IP address at which peers see it, if that is a router's and not its own. */
      natAddress: z.nullable(z.string()),
      /** The peer ids of the relays through which it can be called. */
      relays: z.array(z.string()),
    }),
  ),
  peers: z.int(),
  lightClients: z.optional(z.int()),
  synced: z.boolean(),
  /** What `/readyz` says. A released node leaves out this and the next two. */
  ready: z.optional(z.boolean()),
  /** Whether a delta that is mined now can be included. */
  takesWrites: z.optional(z.boolean()),
  /** Each message names its cure. */
  problems: z.optional(z.array(z.object({ code: z.string(), message: z.string() }))),
  head: z.nullable(z.object({ epoch: Epoch, id: Hash, root: Hash, transcript: Hash })),
  open: z.object({ epoch: Epoch, prevRoot: Hash, prevTranscript: Hash, thresholds: Thresholds }),
  builder: z.boolean(),
  publicKey: Hash,
  /** The first epoch that the node still holds. */
  oldestEpoch: Epoch,
  /** The last epoch that is certified, or that left the reorganisation window while the node was in touch with its network. */
  settledEpoch: z.nullable(Epoch),
  /** The last certified epoch. These two are null on an open network, and a released node may leave them out. */
  finalEpoch: z.optional(z.nullable(Epoch)),
  notaries: z.optional(z.nullable(NotariesStatus)),
  /** The epoch that it is catching up to. */
  syncTarget: z.nullable(Epoch),
  /** `dueInMs` is the time until the open epoch's checkpoint is due; `offsetMs`, how far peers' clocks are ahead. */
  clock: z.object({
    epoch: z.int(),
    epochMs: z.int(),
    dueInMs: z.number(),
    offsetMs: z.nullable(z.number()),
  }),
  buffered: PerCategory,
  bufferBounds: PerCategory,
  /** Buffered deltas for a new one to name as its parents. */
  tips: z.array(Hash),
  pendingWrites: z.int(),
  /** Better chains that the node does not follow, because they would undo final epochs. */
  rivals: z.array(z.object({ forkEpoch: Epoch, transcript: Hash })),
  backends: z.object({ hash: z.string(), signature: z.string() }),
})

export const EpochInfo = z.object({
  epoch: Epoch,
  id: Hash,
  root: Hash,
  transcript: Hash,
  /** The next epoch's. */
  thresholds: Thresholds,
  counts: PerCategory,
  kthZ: PerCategory,
  surplus: z.int(),
})

/** A checkpoint that the node built or was sent. An `unverified` one did not even claim to be the best. */
const Candidate = z.object({
  epoch: Epoch,
  builder: Hash,
  surplus: z.number(),
  kthZ: PerCategory,
  tie: Hash,
  outcome: z.enum(['best', 'worse', 'unverified']),
})

/** `buffered` and `candidates` are what this node saw while the epoch was open; it keeps them in memory alone. */
export const RecentEpochs = z.array(
  z.extend(EpochInfo, { tie: Hash, buffered: PerCategory, candidates: z.array(Candidate) }),
)

/** The latest writes. `older` is the `to` of the next page, and null on the last. */
export const Feed = z.object({
  pending: z.array(Bytes),
  epochs: z.array(z.object({ epoch: Epoch, status: WriteStatus, deltas: z.array(Bytes) })),
  older: z.nullable(Epoch),
})

export const ProofRequest = z.strictObject({
  keys: z.array(Hash).check(z.minLength(1), z.maxLength(MAX_PROOF_KEYS)),
  epoch: z.optional(Epoch),
})
export const StateProof = z.object({ epoch: z.nullable(Epoch), root: Hash, proof: Bytes })

export const Submission = z.object({ delta: Bytes })
export const Accepted = z.object({ id: Hash })
export const DeltaInfo = z.object({ status: WriteStatus, epoch: Epoch, delta: Bytes })
/** `epoch` is null before the first checkpoint, when the state is empty. */
export const StateRead = z.extend(StateProof, { value: z.nullable(Bytes) })
export const EpochExport = z.object({ checkpoint: Bytes, deltas: z.array(Bytes) })
export const OriginalBytes = z.object({ bytes: Bytes })

/** `proof` shows each delta's SIG key under `root`. It is null if there are none, and so is `epoch` before the first checkpoint. */
export const HistoryProof = z.object({
  epoch: z.nullable(Epoch),
  root: Hash,
  transcript: Hash,
  deltas: z.array(Bytes).check(z.maxLength(MAX_PAGE_DELTAS)),
  proof: z.nullable(Bytes),
})
export const HistoryPage = z.extend(HistoryProof, {
  /** The node has no history before this epoch. */
  oldestEpoch: Epoch,
  /** The next page's `from`, or going backwards its `to`. It is null on the last page. */
  next: z.nullable(Epoch),
  /** The selected ops, decoded for a reader that trusts the node. */
  entries: z.optional(z.array(z.unknown())),
})

export const BlockHash = z.object({ hash: Hash })
export const BlockHeld = z.object({ held: z.boolean() })

/** A `cid`, or else a `name` and its `writer`. */
export const PinRequest = z.strictObject({
  cid: z.optional(z.string().check(z.maxLength(256))),
  name: z.optional(z.string()),
  writer: z.optional(Hash),
  label: z.optional(z.string().check(z.maxLength(256))),
})
export const PinInfo = z.object({
  id: z.string(),
  /** For a name, null until something is published under it. */
  cid: z.nullable(z.string()),
  /** The last tree that the node held whole. It is kept until `cid` is whole. */
  keptCid: z.nullable(z.string()),
  /** Null unless it follows a name, which is then its label. */
  writer: z.nullable(Hash),
  label: z.string(),
  state: z.enum(['kept', 'fetching', 'waiting']),
  bytes: z.number(),
  totalBytes: z.number(),
  problem: z.nullable(z.object({ code: z.string(), message: z.string() })),
})
export const PinList = z.object({
  pins: z.array(PinInfo),
  usedBytes: z.number(),
  quotaBytes: z.nullable(z.number()),
})

export const PeerList = z.array(
  z.object({
    peerId: z.string(),
    address: z.string(),
    direction: z.enum(['inbound', 'outbound']),
    /** `punched` is direct, through a hole in a NAT. A released node leaves out this and `light`. */
    path: z.optional(z.enum(['direct', 'punched', 'relayed'])),
    light: z.optional(z.boolean()),
    /** The head that it claims. */
    epoch: z.nullable(Epoch),
    clockOffsetMs: z.nullable(z.number()),
  }),
)

export const WriteId = z
  .string()
  .check(z.regex(/^[\w.:-]{1,64}$/, 'must be up to 64 letters, digits and . : - _'))

export const WriteRequest = z.strictObject({
  /** Sending the same id again adds nothing, so a request can be repeated safely. */
  id: z.optional(WriteId),
  ops: z.array(z.object({ key: Hash, payload: Bytes })).check(z.minLength(1), z.maxLength(MAX_OPS)),
  surplus: z.optional(upTo(32)),
  maxWork: z.optional(z.int().check(z.gte(1))),
})

export const WriteInfo = z.object({
  id: z.string(),
  status: WriteStatus,
  /** Of the attempt that the chain includes. */
  epoch: z.nullable(Epoch),
  deltaId: z.nullable(Hash),
  attempts: z.int(),
  spentWork: z.number(),
  /** Why it was dropped. */
  reason: z.nullable(z.string()),
})

export const SwitchRequest = z.strictObject({ transcript: Hash })
export const NextNotaries = z.strictObject({ keys: z.nullable(z.array(z.string())) })
export const Notes = z.array(z.string())
export const Resumed = z.object({ resumed: z.array(z.string()) })
export const Ok = z.object({ ok: z.literal(true) })

/** The events of `/v1/events`, by name. */
export const EVENTS = {
  head: EpochInfo,
  reorg: z.object({ fromEpoch: Epoch, undone: z.int() }),
  delta: z.object({
    id: Hash,
    epoch: Epoch,
    category: z.string(),
    z: z.int(),
    surplus: z.int(),
    tags: z.array(z.string()),
  }),
  candidate: Candidate,
  certificate: z.object({
    epoch: Epoch,
    root: Hash,
    height: z.int(),
    round: z.int(),
    signers: z.array(Key),
    /** In a handover, the next set. */
    next: z.nullable(z.array(Key)),
  }),
}

export type NodeEvent = {
  [Name in keyof typeof EVENTS]: { name: Name; data: z.output<(typeof EVENTS)[Name]> }
}[keyof typeof EVENTS]

/** Proofs pass through as they are: only their checkers know their shapes. */
const Proof = z.unknown()
const Hex32 = z.string().check(z.regex(/^[0-9a-fA-F]{64}$/), z.toLowerCase())
export const Anchors = z.array(
  z.object({ kind: z.string(), log: Hex32, size: z.int(), root: Hex32, hash: Hex32, anchor: Proof }),
)
export const Equivocations = z.array(Proof)
