import { rm } from 'node:fs/promises'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import type { Bytes } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'
import { dataFiles } from '../../files/data-dir.ts'
import { createSecret } from '../../files/secret-file.ts'
import { type RunningNode, type Surroundings, startNode } from '../../node/node.ts'
import { DEFAULT_SETTINGS } from '../../node/settings.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Member } from '../invariants.ts'
import { secretOf } from '../random.ts'
import type { Scenario } from '../scenario.ts'
import { nodeSeedOf } from '../seats.ts'
import type { Machine } from '../topology.ts'
import type { Terminal } from './relay.ts'

/** A real node that a script can stop and start. */
export class LivePeer implements Terminal {
  readonly bytesPerMs: number
  readonly traffic = { sentBytes: 0, receivedBytes: 0 }
  /** The addresses of the relays through which it dials its neighbours. */
  readonly addresses: string[] = []
  port: number | null = null
  uplinkFreeAtMs = 0
  node: RunningNode | null = null
  readonly #scenario: Scenario
  readonly #machine: Machine
  readonly #dataDir: string
  readonly #keys: Record<'nodeKey' | 'peerKey', Bytes>

  constructor(scenario: Scenario, index: number, machine: Machine, dataDir: string) {
    this.bytesPerMs = machine.bytesPerMs
    this.#scenario = scenario
    this.#machine = machine
    this.#dataDir = dataDir
    this.#keys = {
      nodeKey: nodeSeedOf(scenario.seed, index),
      peerKey: secretOf(scenario.seed, `identity of peer ${index}`),
    }
  }

  get publicKey(): Bytes {
    return signatures.current.signer(this.#keys.nodeKey).publicKey
  }

  async peerId(): Promise<string> {
    return (await generateKeyPairFromSeed('Ed25519', this.#keys.peerKey)).publicKey.toString()
  }

  get member(): Member | null {
    if (!this.node) return null
    const { engine, setup, switchTo, ask } = this.node.peer
    return { engine, chain: setup.store, nowMs: steadyMs(), switchTo, command: ask }
  }

  async start(shared: Surroundings): Promise<RunningNode> {
    const { reorgWindow, finalityMs } = this.#scenario
    for (const name of ['nodeKey', 'peerKey'] as const)
      createSecret(dataFiles(this.#dataDir)[name], this.#keys[name])
    const own = {
      dataDir: this.#dataDir,
      peers: this.addresses,
      builder: this.#machine.isBuilder,
      notary: this.#machine.isNotary,
      sync: 'full' as const,
    }
    const common = { reorgWindow, finalityMs, api: '127.0.0.1:0', discovery: false, maxPeers: 1000 }
    this.node = await startNode({ ...DEFAULT_SETTINGS, ...own, ...common }, shared)
    this.port = Number(/tcp\/(\d+)/.exec(this.node.peer.network.addresses[0]!)![1])
    return this.node
  }

  async stop({ forGood = false } = {}): Promise<void> {
    const { node } = this
    this.node = null
    this.port = null
    await node?.stop()
    if (forGood) await rm(this.#dataDir, { recursive: true })
  }
}
