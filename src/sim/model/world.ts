import type { NotariesSetup } from '../../engine/notaries/certificates.ts'
import type { Schedule } from '../../protocol/clock.ts'
import type { Notaries } from '../../protocol/notaries/set.ts'
import { Random } from '../random.ts'
import type { Recorder } from '../recorder.ts'
import type { Scenario } from '../scenario.ts'
import { notariesOf } from '../seats.ts'
import { Backlog } from './backlog.ts'
import { CertificateWatch } from './certificate-watch.ts'
import { Gossip } from './gossip.ts'
import { CLOCK_AT_START_MS, Hardware } from './hardware.ts'
import { Ledger } from './ledger.ts'
import { Timeline } from './timeline.ts'
import { type Link, type Station, Wires } from './wires.ts'

/** What the peers of one simulation live in. */
export class World<Host extends Station & { noteLink(link: Link<Host>): void }> {
  readonly scenario: Scenario
  readonly recorder: Recorder
  readonly schedule: Schedule
  readonly timeline = new Timeline()
  readonly ledger = new Ledger()
  readonly hardware: Hardware
  readonly wires: Wires<Host>
  readonly backlog: Backlog
  readonly gossip: Gossip
  /** The honest peers, then the adversaries, then the light clients. */
  readonly hosts: Host[] = []
  /** Their ids, which are quicker to reach here than through each host. */
  readonly ids: string[] = []
  /** Null on an open network. */
  readonly watch: CertificateWatch | null
  readonly #notaries: Notaries | undefined

  constructor(scenario: Scenario, recorder: Recorder) {
    this.scenario = scenario
    this.recorder = recorder
    this.schedule = { epoch: 0, opensAtMs: CLOCK_AT_START_MS, epochMs: scenario.epochMs }
    this.#notaries = notariesOf(scenario)
    this.watch = this.#notaries ? new CertificateWatch(scenario, this.ledger) : null
    const peerCount = scenario.adversaries.reduce((sum, { count }) => sum + count, scenario.peers)
    const hostCount = peerCount + scenario.lightClients
    this.hardware = new Hardware(this.timeline, hostCount, scenario.cpuSpeed)
    const random = new Random(scenario.seed, 'wires')
    this.wires = new Wires<Host>(this.timeline, this.hardware, random, hostCount, (link) => {
      this.gossip.mesh.regraft(link)
      for (const end of link.ends) end.noteLink(link)
    })
    this.backlog = new Backlog(this.hardware, peerCount)
    this.gossip = new Gossip(this.timeline, this.wires, this.backlog, this.hosts, peerCount)
  }

  /** For an engine whose store has these certificates. */
  notariesWith(notes: readonly string[]): NotariesSetup | null {
    return this.#notaries ? { network: 'sim', first: this.#notaries, notes } : null
  }
}
