import { excessIn } from '../../../core/json.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { GroupCommit } from '../../../store/group-commit.ts'
import { type Commit, notSigned } from '../rules/commit.ts'
import { type Decision, hasJsonContent } from '../rules/decide.ts'
import { EncError, invalidCommit, unauthorized } from '../rules/errors.ts'
import type { Event } from '../rules/event.ts'
import type { EnclaveSettings } from '../settings.ts'
import type { StoreEdit } from '../store/store-edit.ts'
import type { HostSetup } from './setup.ts'
import { SignatureChecks } from './signature-checks.ts'

/** Commits that wait for their signature's check or their turn, over all clients; and their content, in characters. */
const MAX_WAITING = { count: 8192, length: 64 * 2 ** 20 }

export function checkMayCreate(
  { enclaveCreators, enclaveMaxCount }: EnclaveSettings,
  creator: Hex,
  count: number,
): void {
  if (enclaveCreators.length > 0 && !enclaveCreators.includes(creator))
    throw unauthorized('this node hosts enclaves only for the keys in its --enclave-creator')
  if (count >= enclaveMaxCount) throw unauthorized(`this node is full, with ${count} enclaves; use another`)
}

export class Sequencer {
  readonly #setup: HostSetup
  readonly #commits = new GroupCommit<Commit, Event>((group) => {
    for (const { content } of group) this.#length -= content!.length
    return this.#setup.store.write((edit) => this.#sequence(edit, group))
  })
  readonly #signatures = new SignatureChecks()
  #unchecked = 0
  #length = 0
  #isStopped = false

  constructor(setup: HostSetup) {
    this.#setup = setup
  }

  /**
   * Takes a commit whose hash has been checked. One with a bad signature never reaches the store. Any later refusal
   * waits until its batch is on disk, since it may depend on an earlier commit in that batch.
   */
  async submit(commit: Commit): Promise<Event> {
    if (this.#isStopped) throw new EncError('UNAVAILABLE', 'the node is stopping')
    if (this.#unchecked + this.#commits.waiting >= MAX_WAITING.count || this.#length >= MAX_WAITING.length)
      throw new EncError('RATE_LIMITED', 'the node has too many commits waiting; send this one again shortly')
    const { length } = commit.content!
    this.#unchecked++
    this.#length += length
    try {
      if (!(await this.#signatures.check(commit))) throw notSigned()
    } catch (error) {
      this.#length -= length
      throw error
    } finally {
      this.#unchecked--
    }
    return this.#commits.add(commit)
  }

  async stop(): Promise<void> {
    this.#isStopped = true
    await this.#signatures.close()
    await this.#commits.idle()
  }

  async #sequence(edit: StoreEdit, group: Commit[]): Promise<(Event | EncError)[]> {
    const outcomes: (Event | EncError)[] = []
    for (const commit of group) {
      if (edit.pace.isDue) await edit.pace.rest()
      try {
        this.#checkContent(commit)
        const vet = (decision: Decision): void => this.#vet(edit, commit, decision)
        outcomes.push(await edit.on(commit, edit.signer.publicKey, (log) => log.sequence(commit, vet)))
      } catch (error) {
        if (!(error instanceof EncError)) throw error
        outcomes.push(error)
      }
    }
    return outcomes
  }

  /** This is no rule of the log, which may hold such content from the first release. */
  #checkContent({ type, enclave, content }: Commit): void {
    // The log is looked up last, since nearly every commit is of a type that no enclave parses.
    const excess = hasJsonContent(type, true) && excessIn(content!)
    if (excess && hasJsonContent(type, this.#setup.store.find(enclave)?.manifest.isRegistry ?? false))
      throw invalidCommit(`the ${type}'s content ${excess}`)
  }

  /** The operator's own limits. */
  #vet({ totals }: StoreEdit, commit: Commit, { endpoints = [] }: Decision): void {
    const { settings } = this.#setup
    if (commit.type === 'Manifest') checkMayCreate(settings, commit.from, totals.enclaves)
    if (!settings.enclavePrivateEndpoints && endpoints.some(({ url }) => !/^https:/i.test(url)))
      throw new EncError('INVALID_ENDPOINT_URL', 'an endpoint must be an https:// URL')
    if (endpoints.length > 0 && totals.queues >= settings.enclaveMaxQueues)
      throw unauthorized(`this node has ${totals.queues} push queues, and takes no more endpoints`)
  }
}
