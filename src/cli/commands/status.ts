import type { Command } from 'commander'
import type { Status } from '../../client/node-api.ts'
import { toHex } from '../../core/bytes.ts'
import { CATEGORIES, CATEGORY_NAMES } from '../../protocol/constants.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { count, report, table } from '../output.ts'

function describeSync({ synced, syncTarget, peers, open, clock }: Status): string {
  if (!synced && syncTarget !== null) return `syncing: epoch ${open.epoch} of ${syncTarget}`
  if (!synced) return peers === 0 && clock.dueInMs < 0 ? 'not synced, with no peers' : 'not synced'
  return clock.epoch - open.epoch > 1
    ? `synced, but the clock is at epoch ${clock.epoch}: is a builder running?`
    : 'synced'
}

function describeRole({ builder, notaries }: Status): string {
  return notaries?.own ? 'notary' : builder ? 'builder' : 'peer'
}

function describeReach({ how, natAddress, relays }: NonNullable<Status['reach']>): string {
  const nat = natAddress ? `, behind NAT at ${natAddress}` : ''
  return {
    direct: `yes, directly${nat}`,
    relay: `through ${count(relays.length, 'relay')}${nat}`,
    unconfirmed: `perhaps${nat}: it gives out a public address, and no peer has called it there yet`,
    none: `no${nat}: it can only call others; forward a port to its --listen, or give it a peer that relays`,
    local: 'only from nearby: it has no public address, and no peer on the internet',
  }[how]
}

function describeNotaries({ notaries, finalEpoch = null, builder, publicKey }: Status): string[][] {
  if (!notaries) return []
  const { members, quorum, from, finality, own, followed } = notaries
  const [serving, stalled] = [finality !== 'open', finality === 'stalled']
  const voting = members.filter((member) => member.voting).length
  const final = finalEpoch === null ? 'nothing yet' : `epoch ${finalEpoch}`
  const tally = serving
    ? `${voting} of ${members.length} are voting`
    : `${members.length} serve from epoch ${from}`
  const rows = [
    ['final', stalled ? `${final}, and STALLED: too few notaries are voting, or can be reached` : final],
    ['notaries', `${tally}; a certificate needs ${quorum}`],
    ...members.map(({ key, voting: isVoting, doubleVoted }) => {
      const marks = [
        serving && (isVoting ? 'voting' : 'silent'),
        key === toHex(publicKey) && 'this node',
        doubleVoted && 'SIGNED AGAINST ITSELF',
      ]
      return ['', `${key}  ${marks.filter(Boolean).join(', ')}`]
    }),
    own?.next && [
      'handover',
      `this notary votes for the next set: ${own.next.map((key) => key.slice(0, 12)).join(' ')}`,
    ],
    own?.state === 'abstaining' && [
      'ABSTAINING',
      'it may have lost votes, and waits for a certificate by the others; see "joindag notary resume"',
    ],
    builder &&
      !followed && ['NOT FOLLOWED', `its key ${toHex(publicKey)} is no notary's, so it builds nothing`],
  ]
  return rows.filter((row) => Array.isArray(row))
}

function describe(status: Status): string[] {
  const { head, open, clock } = status
  const each = (show: (category: 0 | 1 | 2) => string | number): string =>
    CATEGORIES.map((category) => `${CATEGORY_NAMES[category]} ${show(category)}`).join(', ')
  const due = `${(Math.abs(clock.dueInMs) / 1000).toFixed(1)} s`
  const clients = status.lightClients ? ` and ${count(status.lightClients, 'light client')}` : ''
  return table([
    [
      'network',
      `${status.network}, as a ${describeRole(status)} with ${count(status.peers, 'peer')}${clients}`,
    ],
    ['state', describeSync(status)],
    ...(status.problems ?? []).map(({ message }) => [status.ready ? 'warning' : 'NOT READY', message]),
    ...(status.reach ? [['reachable', describeReach(status.reach)]] : []),
    ...status.addresses.map((address) => ['address', address]),
    ['head', head ? `epoch ${head.epoch}, with history from ${status.oldestEpoch}` : 'none yet'],
    ...(head
      ? [
          ['root', toHex(head.root)],
          ['transcript', toHex(head.transcript)],
        ]
      : []),
    ['open', `epoch ${open.epoch}, ${clock.dueInMs >= 0 ? `due in ${due}` : `due ${due} ago`}`],
    ...describeNotaries(status),
    ['thresholds', each((category) => open.thresholds[category])],
    ['buffered', each((category) => `${status.buffered[category]}/${status.bufferBounds[category]}`)],
    ['outbox', `${status.pendingWrites} pending`],
    ['version', status.version ? `joindag ${status.version}` : 'the first release, which does not say'],
    ['back ends', `hashes by ${status.backends.hash}, signatures by ${status.backends.signature}`],
    ...status.rivals.map(({ forkEpoch }) => [
      'RIVAL',
      `a better chain forks at final epoch ${forkEpoch}; see "joindag fork"`,
    ]),
  ])
}

export function define(command: Command): void {
  example(talksToNode(command), 'joindag status --api 127.0.0.1:7700').action(
    async (options: NodeOptions) => {
      report(options, await (await connect(options)).status(), describe)
    },
  )
}
