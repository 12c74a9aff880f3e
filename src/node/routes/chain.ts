import { isIP } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { type Bytes, sortedUnique } from '../../core/bytes.ts'
import { hashing, signatures } from '../../core/crypto/select.ts'
import { rootHash } from '../../core/sparse-tree/nodes.ts'
import { prove } from '../../core/sparse-tree/read.ts'
import { BUFFER_BOUND } from '../../engine/buffer.ts'
import { VERSION } from '../../files/version.ts'
import type { Caller } from '../../http/proxies.ts'
import { HttpRefusal, type Route, route } from '../../http/route.ts'
import { type Scope, scopeOf } from '../../net/address.ts'
import { fieldsOfNetwork } from '../../net/network-text.ts'
import { perCategory } from '../../protocol/constants.ts'
import { encodeMultiproof } from '../../protocol/multiproof.ts'
import type { EpochSummary } from '../../protocol/proved-epoch.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { heldEntry } from '../../service/held-epoch.ts'
import type { RunningService } from '../../service/service.ts'
import type { StoredEntry } from '../../store/records.ts'
import { problemsOf } from '../health.ts'
import type { Peer } from '../peer.ts'
import { notariesStatus } from './notaries.ts'

export function epochInfo({
  epoch,
  id,
  root,
  transcript,
  thresholds,
  score,
}: EpochSummary): z.output<typeof api.EpochInfo> {
  return {
    epoch,
    id,
    root,
    transcript,
    thresholds,
    counts: score.counts,
    kthZ: score.kthZ,
    surplus: Number(score.surplus),
  }
}

function statusOf(peer: Peer, services: RunningService[]): z.output<typeof api.Status> {
  const { engine, network, signer, setup } = peer
  const { chain, clock, pool, health } = engine
  const problems = problemsOf(peer, services)
  const nowMs = steadyMs()
  return {
    version: VERSION,
    network: setup.config.name,
    peerId: network.peerId,
    addresses: network.addresses,
    reach: network.reachability,
    peers: network.count('full'),
    lightClients: network.count('light'),
    synced: health.isSynced(nowMs),
    ready: !problems.some(({ isBlocking }) => isBlocking),
    takesWrites: health.takesWrites(nowMs),
    problems: problems.map(({ code, message }) => ({ code, message })),
    head: chain.head,
    open: chain.open,
    builder: setup.settings.builder,
    publicKey: signer.publicKey,
    oldestEpoch: chain.view.oldest,
    settledEpoch: health.lastSettled(nowMs),
    finalEpoch: engine.certificates.finalEpoch < 0 ? null : engine.certificates.finalEpoch,
    notaries: notariesStatus(engine, nowMs),
    syncTarget: engine.sync.target,
    clock: {
      epoch: clock.epochAt(nowMs),
      epochMs: clock.epochMs,
      dueInMs: clock.dueAtMs(chain.open.epoch) - nowMs,
      offsetMs: engine.polling.offsetMs,
    },
    buffered: perCategory((category) => pool.buffer.count(category)),
    bufferBounds: BUFFER_BOUND,
    tips: pool.tips(),
    pendingWrites: engine.outbox.pendingCount,
    rivals: chain.rivals,
    backends: { hash: hashing.current.name, signature: signatures.current.name },
  }
}

function isOnInternet({ address }: Caller): boolean {
  const ip = address.replace(/%.*/, '')
  return isIP(ip) !== 0 && scopeOf(multiaddr(`/ip${isIP(ip)}/${ip}`)) === 'public'
}

/**
 * An address on loopback is of use only to a caller that reached us there, and one on the LAN to none on the internet.
 * A light client would wait for it to time out before its first read.
 */
function networkFileOf(
  { setup: { config }, network }: Peer,
  caller: Caller,
  hostname: string,
): Record<string, unknown> {
  const isNear = /^(localhost|127\.[\d.]+|\[::1\])$/.test(hostname)
  const useless: (Scope | null)[] = isOnInternet(caller)
    ? ['loopback', 'link', 'private']
    : isNear
      ? []
      : ['loopback']
  const own = network.addresses.filter((address) => !useless.includes(scopeOf(multiaddr(address))))
  return fieldsOfNetwork({ ...config, bootstrap: [...new Set([...config.bootstrap, ...own])] })
}

/** Reading the chain and its state. */
export function chainRoutes(peer: Peer, services: RunningService[]): Route[] {
  const { store } = peer.setup
  const params = z.object({ epoch: api.EpochText })

  const held = (epoch: number): StoredEntry => heldEntry(store, epoch)

  function proofAt(epoch: number | undefined, keys: Bytes[]): z.output<typeof api.StateRead> {
    const entry = epoch === undefined ? store.head : held(epoch)
    const state = store.stateAt(entry?.epoch)
    const proof = prove(state, keys)
    return {
      epoch: entry?.epoch ?? null,
      root: rootHash(state),
      value: proof.values[0]!,
      proof: encodeMultiproof(proof),
    }
  }

  return [
    route({
      method: 'GET',
      path: '/v1/network',
      summary: "The network file, with this node's own addresses among its bootstrap peers",
      answer: z.looseObject({}),
      handle: ({ caller }, { request }) => networkFileOf(peer, caller, request.hostname),
    }),
    route({
      method: 'GET',
      path: '/v1/status',
      summary: 'The head, and all that a miner needs',
      answer: api.Status,
      handle: () => statusOf(peer, services),
    }),
    route({
      method: 'GET',
      path: '/v1/state/:key',
      summary: "A key's value or absence, with its proof",
      params: z.object({ key: api.Hash }),
      query: z.object({ epoch: z.optional(api.EpochText) }),
      answer: api.StateRead,
      handle: ({ params: { key }, query }) => proofAt(query.epoch, [key]),
    }),
    route({
      method: 'POST',
      path: '/v1/proofs',
      summary: 'One proof of many keys, which it lists in ascending order',
      body: api.ProofRequest,
      answer: api.StateProof,
      handle: ({ body }) => proofAt(body.epoch, sortedUnique(body.keys)),
    }),
    route({
      method: 'GET',
      path: '/v1/checkpoints/:epoch',
      summary: "An epoch's checkpoint and deltas, as in an export",
      params,
      answer: api.EpochExport,
      handle: ({ params: { epoch } }) => store.epochBytes(held(epoch).epoch)!,
    }),
    route({
      method: 'GET',
      path: '/v1/epochs/:epoch',
      summary: "An epoch's root, transcript and score, and the next one's thresholds",
      params,
      answer: api.EpochInfo,
      handle: ({ params: { epoch } }) => epochInfo(held(epoch)),
    }),
    route({
      method: 'GET',
      path: '/v1/originals/:hash',
      summary: 'The aux, pos or endpoint bytes of which the state keeps this hash',
      isImmutable: true,
      params: z.object({ hash: api.Hash }),
      answer: api.OriginalBytes,
      handle({ params: { hash } }) {
        const bytes = store.original(hash)
        if (!bytes)
          throw new HttpRefusal(
            404,
            'ORIGINAL_UNKNOWN',
            'this node has seen no delta with those bytes; ask an archive node',
          )
        return { bytes }
      },
    }),
  ]
}
