import { type Bytes, equal, mapKey, toHex } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import type { Branch } from '../../core/sparse-tree/link.ts'
import { rootHash, type Tree } from '../../core/sparse-tree/nodes.ts'
import { updateTree } from '../../core/sparse-tree/update.ts'
import { CHECKS, type Checks } from '../../engine/context.ts'
import { asInvalid, type Invalid } from '../../engine/effects.ts'
import { draftCheckpoint, sealCheckpoint } from '../../protocol/build.ts'
import { decodeCheckpoint, signCheckpoint } from '../../protocol/checkpoint.ts'
import type { Category } from '../../protocol/constants.ts'
import type { Delta } from '../../protocol/delta.ts'
import { type Anchor, GENESIS, type OpenEpoch, openAfter } from '../../protocol/epoch.ts'
import type { SignedVote } from '../../protocol/notaries/vote.ts'
import { type EpochBytes, type ProvedEpoch, summaryOf } from '../../protocol/proved-epoch.ts'
import { STATE_TREE } from '../../protocol/state-tree.ts'
import type { Bid } from '../../protocol/ticket.ts'
import { verifyEpoch } from '../../protocol/verify.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { Violation } from '../violation.ts'

/** The same checkpoint under another key, and so with another cp_tie. */
export function signAnew(open: OpenEpoch, proved: ProvedEpoch, signer: Signer): ProvedEpoch {
  const header = decodeCheckpoint(proved.checkpoint)
  const twin = signCheckpoint(header, header.proof, signer)
  return { ...proved, ...summaryOf(open, twin), checkpoint: twin.bytes }
}

/** Caches a check's result by the object checked, the bytes that it was checked against, and a mode. */
class Memo<Subject extends object, Result> {
  readonly #known = new WeakMap<Subject, { against: Bytes[]; mode: unknown; result: Result }[]>()

  get(subject: Subject, against: Bytes[], mode: unknown, work: () => Result): Result {
    const known = this.#known.get(subject) ?? []
    for (const entry of known) {
      if (entry.mode !== mode || entry.against.length !== against.length) continue
      if (entry.against.every((bytes, i) => bytes === against[i] || equal(bytes, against[i]!)))
        return entry.result
    }
    const result = work()
    known.push({ against, mode, result })
    this.#known.set(subject, known)
    return result
  }
}

interface Appraisal {
  parent: Bytes
  topic: Category | undefined
  result: ReturnType<Checks['appraise']>
  earlier: Appraisal | undefined
}

/**
 * What all simulated peers share: the result of each check on the same bytes, and the state after each
 * transcript. Every result is the real one, worked out once.
 */
export class Ledger {
  readonly #nodes: (Branch | Bytes)[] = []
  readonly emptyState: Tree = {
    scheme: STATE_TREE,
    nodes: { branch: (ref) => this.#nodes[ref] as Branch, value: (ref) => this.#nodes[ref] as Bytes },
    root: null,
  }
  readonly #states = new Map<string, { tree: Tree; open: OpenEpoch; parent?: Bytes }>([
    [toHex(GENESIS.prevTranscript), { tree: this.emptyState, open: GENESIS }],
  ])
  readonly #built = new RecentMap<string, ProvedEpoch>(16)
  readonly #audited = new WeakMap<ProvedEpoch, Tree>()
  readonly #appraisals = new WeakMap<Bytes, Appraisal>()
  readonly #signed = new WeakMap<Bytes, boolean>()
  readonly #candidates = new Memo<Bytes, ReturnType<Checks['readCandidate']>>()
  readonly #scores = new Memo<object, ReturnType<Checks['scoreOf']>>()
  readonly #twins = new Memo<Bytes, ProvedEpoch | Refusal | null>()
  readonly #verified = new Memo<Bytes, ProvedEpoch | Invalid>()
  readonly #votes = new RecentMap<string, SignedVote>(1024)
  readonly #voteSignatures = new RecentMap<string, boolean>(1024)

  readonly checks: Checks = {
    appraise: (bytes, open, topic) => this.#appraise(bytes, open, topic),
    checkSignatures: (deltas) => deltas.map(this.#isSigned, this),
    readCandidate: (bytes) => this.#candidates.get(bytes, [], null, () => CHECKS.readCandidate(bytes)),
    scoreOf: (header, parent) =>
      this.#scores.get(header, [parent], null, () => CHECKS.scoreOf(header, parent)),
    readVote: (note) => this.#votes.get(note) ?? this.#votes.set(note, CHECKS.readVote(note)).get(note)!,
    isSignedBy: (text, key, signature) => {
      const name = text + key + mapKey(signature)
      if (!this.#voteSignatures.has(name))
        this.#voteSignatures.set(name, CHECKS.isSignedBy(text, key, signature))
      return this.#voteSignatures.get(name)!
    },
    verifyTwin: (open, proved, twin) => {
      const against = [open.prevTranscript, proved.prevTranscript, proved.id]
      const work = (): ProvedEpoch | Refusal | null => attempt(() => CHECKS.verifyTwin(open, proved, twin))
      const result = this.#twins.get(twin.bytes, against, null, work)
      if (result instanceof Refusal) throw result
      return result
    },
  }

  /** Every peer asks this of every delta, so it does without the lists and the closure that a `Memo` takes. */
  #appraise(bytes: Bytes, open: OpenEpoch, topic: Category | undefined): Appraisal['result'] {
    const earlier = this.#appraisals.get(bytes)
    const parent = open.prevTranscript
    for (let entry = earlier; entry; entry = entry.earlier)
      if (entry.topic === topic && (entry.parent === parent || equal(entry.parent, parent)))
        return entry.result
    const result = CHECKS.appraise(bytes, open, topic)
    this.#appraisals.set(bytes, { parent, topic, result, earlier })
    return result
  }

  #isSigned(delta: Delta): boolean {
    let isSigned = this.#signed.get(delta.bytes)
    if (isSigned === undefined) {
      isSigned = CHECKS.checkSignatures([delta])[0]!
      this.#signed.set(delta.bytes, isSigned)
    }
    return isSigned
  }

  /** Trusts the engine's `deltasAreSigned`, as a real node does. If the engine is wrong, `audit` catches it. */
  verify(open: OpenEpoch, epoch: EpochBytes, deltasAreSigned = false): ProvedEpoch | Invalid {
    const strict = this.#verify(open, epoch, false)
    return 'invalid' in strict && deltasAreSigned ? this.#verify(open, epoch, true) : strict
  }

  #verify(open: OpenEpoch, epoch: EpochBytes, deltasAreSigned: boolean): ProvedEpoch | Invalid {
    const mode = `${open.epoch} ${deltasAreSigned}`
    return this.#verified.get(epoch.checkpoint, [open.prevTranscript, ...epoch.deltas], mode, () => {
      // The ledger's own record, and not an engine's word, spares it a second check of the same signatures.
      const areSigned = deltasAreSigned || epoch.deltas.every((bytes) => this.#signed.get(bytes))
      const proved = attempt(() => verifyEpoch(open, epoch, { deltasAreSigned: areSigned }))
      return proved instanceof Refusal ? asInvalid(proved) : proved
    })
  }

  /** Whether some peer has held a chain that runs through both anchors, in this order. */
  descends(later: Anchor, earlier: Anchor): boolean {
    let transcript: Bytes | undefined = later.transcript
    for (let epoch = later.epoch; transcript && epoch > earlier.epoch; epoch--)
      transcript = this.#states.get(toHex(transcript))?.parent
    return later.epoch > earlier.epoch && transcript !== undefined && equal(transcript, earlier.transcript)
  }

  /** The parent must have been audited. */
  build(open: OpenEpoch, bids: readonly Bid[], signer: Signer): ProvedEpoch {
    const { tree } = this.#states.get(toHex(open.prevTranscript))!
    // Builders mostly hold the same deltas, and their checkpoints then differ only in the signature.
    const name = [open.prevTranscript, ...bids.map(({ delta }) => delta.bytes)].map(mapKey).sort().join()
    const twin = this.#built.get(name)
    if (twin) return signAnew(open, twin, signer)
    const proved = sealCheckpoint(open, draftCheckpoint(open, bids, tree), signer)
    this.#built.set(name, proved)
    return proved
  }

  /** Verifies an epoch that a peer is about to hold, without trusting its engine, and returns the state after it. */
  audit(proved: ProvedEpoch): Tree {
    const known = this.#audited.get(proved)
    if (known) return known
    const broken = (why: string): Violation =>
      new Violation('chain', `a peer holds an epoch ${proved.epoch} ${why}`)
    const parent = this.#states.get(toHex(proved.prevTranscript))
    if (!parent) throw broken('whose parent nobody holds')
    const own = this.verify(parent.open, proved)
    if ('invalid' in own) throw broken(`that is invalid: ${own.invalid.message}`)
    if (
      !equal(own.transcript, proved.transcript) ||
      !equal(own.score.tie, proved.score.tie) ||
      own.work !== proved.work
    )
      throw broken('under a summary that is not its own')

    let state = this.#states.get(toHex(own.transcript))
    if (!state) {
      const { root, created } = updateTree(parent.tree, own.changes, this.#nodes.length)
      for (const node of created) this.#nodes.push(node)
      state = { tree: { ...this.emptyState, root }, open: openAfter(own), parent: own.prevTranscript }
      if (!equal(rootHash(state.tree), own.root)) throw broken('whose changes do not lead to its root')
      this.#states.set(toHex(own.transcript), state)
    }
    this.#audited.set(proved, state.tree)
    return state.tree
  }
}
