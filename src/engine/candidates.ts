import { type Bytes, copy, equal, toHex } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import type { Checkpoint } from '../protocol/checkpoint.ts'
import { type OpenEpoch, transcriptOf } from '../protocol/epoch.ts'
import { compareScores, type Score } from '../protocol/score.ts'
import type { Contest } from './contest.ts'
import type { Context } from './context.ts'
import { asInvalid, type PeerId, type Ref, type Verdict } from './effects.ts'
import { gatherDeltas } from './missing-deltas.ts'
import { COST } from './peers.ts'
import type { Pool } from './pool.ts'
import type { RemotePeer } from './remote-peer.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

/** Checkpoints that wait for their turn, their parent or their deltas: in all, and from one peer. */
export const MAX_WAITING = 48
const MAX_WAITING_PER_PEER = 4
/** A checkpoint waits two epochs at most, or this long if epochs are short. */
const MIN_WAIT_MS = 2000

const IGNORED = {
  NOT_OPEN: "the checkpoint's epoch has not opened (J11)",
  NO_PARENT: "the checkpoint's parent is not on this chain (§12.2 C)",
  NOT_RECENT: 'the checkpoint is for an epoch outside the reorganisation window (J11)',
  NOT_BETTER: 'a checkpoint with a score at least as high is known (§15.3)',
  NOT_NOTARY: "the checkpoint's builder is not a notary (J12)",
  CERTIFIED: 'a certificate names another checkpoint for that epoch (J12)',
  UNDECIDED: "no peer supplied the checkpoint's deltas",
  SENDER_GONE: "the checkpoint's sender has left",
  BUSY: 'too many checkpoints are waiting',
} as const

const ignore = (code: keyof typeof IGNORED): Verdict => ({ verdict: 'ignore', code, message: IGNORED[code] })

interface Candidate {
  ref: Ref
  sender: RemotePeer
  checkpoint: Checkpoint
  ids: Bytes[]
  untilMs: number
  /** Set once its parent is ours. */
  claim?: { open: OpenEpoch; score: Score }
  deltas?: Future<Bytes[] | null>
}

/** Gossiped checkpoints that wait to be verified. That is costly, so it is done one at a time, and only for one that could win. */
export class Candidates {
  readonly #context: Context
  readonly #pool: Pool
  readonly #contest: Contest
  readonly #skewMs: number
  /** Asks a peer what it holds, since it sent a checkpoint that does not fit our chain. */
  readonly #enquire: (peer: RemotePeer) => void
  #waiting: Candidate[] = []
  #verifying: Future<void> | undefined

  constructor(
    context: Context,
    pool: Pool,
    contest: Contest,
    skewMs: number,
    enquire: (peer: RemotePeer) => void,
  ) {
    this.#context = context
    this.#pool = pool
    this.#contest = contest
    this.#skewMs = skewMs
    this.#enquire = enquire
  }

  get count(): number {
    return this.#waiting.length
  }

  offer(ref: Ref, bytes: Bytes, from: PeerId): void {
    const { tasks, peers, clock, checks } = this.#context
    const sender = peers.get(from)
    const decoded = attempt(() => checks.readCandidate(bytes))
    const untilMs = tasks.nowMs + Math.max(MIN_WAIT_MS, 2 * clock.epochMs)
    if (decoded instanceof Refusal) this.#reject(ref, from, decoded)
    else if (sender) this.#enqueue({ checkpoint: decoded.checkpoint, ids: decoded.ids, ref, sender, untilMs })
    else tasks.giveVerdict(ref, ignore('SENDER_GONE'))
  }

  #enqueue(candidate: Candidate): void {
    const { tasks, clock, chain, certificates } = this.#context
    const { epoch, prevRoot, publicKey } = candidate.checkpoint
    if (certificates.succession && !certificates.mayBuild(toHex(publicKey), epoch)) {
      this.#drop(candidate, ignore('NOT_NOTARY'))
      return
    }
    if (epoch > clock.epochAt(tasks.nowMs + this.#skewMs) + 1) {
      this.#drop(candidate, ignore('NOT_OPEN'))
      return
    }
    const parent = chain.openAt(epoch)
    const fits = parent && equal(parent.prevRoot, prevRoot) && chain.choice.isRecent(epoch, tasks.nowMs)
    if (!fits) this.#enquire(candidate.sender)
    this.#waiting.push(candidate)
    this.#review()
    this.#makeRoom(candidate.sender)
  }

  #reject(ref: Ref, from: PeerId, { code, message }: { code: string; message: string }): void {
    this.#context.tasks.giveVerdict(ref, { verdict: 'reject', code, message })
    this.#context.peers.charge(from, COST.lie, `it sent an invalid checkpoint: ${message}`)
  }

  #drop(candidate: Candidate, verdict: Verdict, cost: number = COST.uselessCheckpoint): void {
    this.#waiting = this.#waiting.filter((other) => other !== candidate)
    const { tasks, chain, peers } = this.#context
    tasks.giveVerdict(candidate.ref, verdict)
    if ('code' in verdict && chain.isCurrent(tasks.nowMs)) {
      peers.charge(candidate.sender.id, cost, `it floods checkpoints of no use; the last: ${verdict.message}`)
    }
  }

  /** The peer with most waiting gives way, so that none can crowd out another's. */
  #makeRoom(sender: RemotePeer): void {
    if (this.#waiting.length <= MAX_WAITING_PER_PEER) return
    const idle = this.#waiting.filter((other) => !isRunning(other.deltas))
    const from = (peer: RemotePeer): Candidate[] => idle.filter((other) => other.sender === peer)
    let crowd = from(sender)
    if (crowd.length <= MAX_WAITING_PER_PEER) {
      if (idle.length <= MAX_WAITING) return
      const weight = (list: Candidate[]): number => list.length - Number(list[0]!.sender.isProven) / 2
      crowd = idle.map((other) => from(other.sender)).reduce((a, b) => (weight(b) > weight(a) ? b : a))
    }
    this.#drop(crowd.sort(byPromise).at(-1)!, ignore('BUSY'))
  }

  /** Scores a checkpoint once its parent is ours, and returns any verdict that needs no verification. */
  #screen(candidate: Candidate): Verdict | undefined {
    const { tasks, clock, chain, peers, certificates, checks } = this.#context
    const { checkpoint, sender } = candidate
    const { epoch } = checkpoint
    // Sync has already verified and adopted it. We still relay it, for the peers that hear gossip through us.
    if (chain.lastAdopted && equal(chain.lastAdopted, checkpoint.bytes)) return { verdict: 'accept' }
    if (!peers.has(sender) && !candidate.deltas?.value) return ignore('SENDER_GONE')

    const opensAtMs = clock.opensAtMs(epoch) - this.#skewMs
    tasks.wakeAt(opensAtMs)
    const isOpen = tasks.nowMs >= opensAtMs
    const isExpired = tasks.nowMs >= candidate.untilMs
    const open = isOpen && chain.choice.isAnchored ? chain.openAt(epoch) : undefined
    if (!open || !equal(open.prevRoot, checkpoint.prevRoot)) {
      candidate.claim = undefined
      return isExpired ? ignore(isOpen ? 'NO_PARENT' : 'NOT_OPEN') : undefined
    }
    if (epoch < chain.open.epoch && !chain.choice.isRecent(epoch, tasks.nowMs)) return ignore('NOT_RECENT')
    if (epoch <= certificates.finalEpoch && !chain.holds({ epoch, transcript: transcriptOf(checkpoint) }))
      return ignore('CERTIFIED')
    candidate.claim ??= { open, score: checks.scoreOf(checkpoint, open.prevTranscript) }
    const standing = this.#contest.standing(epoch)
    const { score } = candidate.claim
    if (standing && compareScores(score, standing) <= 0) {
      tasks.notice({
        kind: 'candidate',
        epoch,
        builder: copy(checkpoint.publicKey),
        score,
        outcome: 'unverified',
      })
      return ignore('NOT_BETTER')
    }
    return isExpired ? ignore('BUSY') : undefined
  }

  /** A checkpoint is not dropped while its deltas are fetched. Otherwise its sender could start fetches without end, and never be charged. */
  #review(): void {
    for (const candidate of this.#waiting) {
      if (isRunning(candidate.deltas)) continue
      const isWithheld = candidate.deltas?.value === null
      const verdict = isWithheld ? ignore('UNDECIDED') : this.#screen(candidate)
      if (verdict) this.#drop(candidate, verdict, isWithheld ? COST.withheldDeltas : COST.uselessCheckpoint)
      else this.#context.tasks.wakeAt(candidate.untilMs)
    }
  }

  /** Whether gossip has brought something for the open epoch or the head that is not yet decided. */
  get isBusy(): boolean {
    return isRunning(this.#verifying) || this.#waiting.some((candidate) => candidate.claim)
  }

  /** A builder first finishes its own checkpoint. A rival then often differs only in its signature, which is cheap to check. */
  step(isBuilding: boolean): void {
    if (this.#waiting.length === 0) return
    const { tasks } = this.#context
    this.#review()
    const claimed = this.#waiting.filter((candidate) => candidate.claim).sort(byPromise)
    for (const candidate of claimed) {
      const { sender } = candidate
      if (candidate.deltas || claimed.some((other) => other.sender === sender && isRunning(other.deltas)))
        continue
      candidate.deltas = tasks.spawn(gatherDeltas(this.#context, this.#pool, candidate.ids, sender.id))
    }
    this.#review()
    while (!isBuilding && !isRunning(this.#verifying)) {
      const ready = this.#waiting.filter(({ claim, deltas }) => claim && deltas?.value).sort(byPromise)
      while (ready[0] && tasks.nowMs < this.#turnAtMs(ready[0])) tasks.wakeAt(this.#turnAtMs(ready.shift()!))
      if (!ready[0]) return
      this.#verifying = tasks.spawn(this.#verify(ready[0]))
      this.#review()
    }
  }

  /** When it may be verified: once its sender is within its rate, and the contest is ready for another winner. */
  #turnAtMs({ sender, checkpoint, claim }: Candidate): number {
    const { nowMs } = this.#context.tasks
    const waitMs = sender.verifications.waitMs(nowMs)
    return waitMs > 0 ? nowMs + waitMs : this.#contest.turnAtMs(checkpoint.epoch, claim!.score)
  }

  *#verify(candidate: Candidate): Task {
    const { tasks, checks } = this.#context
    const { ref, sender, checkpoint, claim, deltas } = candidate
    this.#waiting = this.#waiting.filter((other) => other !== candidate)
    sender.verifications.spend(1, tasks.nowMs)
    const epoch = { checkpoint: checkpoint.bytes, deltas: deltas!.value! }
    const { latest } = this.#contest
    const twin = latest && attempt(() => checks.verifyTwin(claim!.open, latest, checkpoint))
    const proved =
      twin instanceof Refusal
        ? asInvalid(twin)
        : (twin ?? (yield* tasks.call('verify', { open: claim!.open, epoch, deltasAreSigned: true })))
    if ('invalid' in proved) {
      for (const other of this.#waiting) if (other.sender === sender) this.#drop(other, ignore('SENDER_GONE'))
      return this.#reject(ref, sender.id, proved.invalid)
    }
    const isBest = yield* this.#contest.enter(proved)
    if (isBest) sender.noteProven()
    tasks.giveVerdict(ref, isBest ? { verdict: 'accept' } : ignore('NOT_BETTER'))
  }
}

/** Anyone can claim a high score, so a peer whose checkpoint we once took goes ahead of a stranger that claims more. */
function byPromise(a: Candidate, b: Candidate): number {
  return (
    Number(b.sender.isProven) - Number(a.sender.isProven) ||
    Number(!a.claim) - Number(!b.claim) ||
    a.checkpoint.epoch - b.checkpoint.epoch ||
    (a.claim && b.claim ? compareScores(b.claim.score, a.claim.score) : 0)
  )
}
