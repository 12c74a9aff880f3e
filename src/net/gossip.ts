import { type GossipSub, gossipsub, StrictNoSign, TopicValidatorResult } from '@libp2p/gossipsub'
import { createTopicScoreParams } from '@libp2p/gossipsub/score'
import { type Bytes, copy } from '../core/bytes.ts'
import { H, sha256 } from '../core/hash.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import { CATEGORIES, MAX_CHECKPOINT_BYTES, MAX_EVENT_BYTES } from '../protocol/constants.ts'
import { categoryOf, readDelta } from '../protocol/delta.ts'
import type { Topic } from '../protocol/exchanges.ts'
import { Pace } from '../runtime/pace.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { overlayTopic, topicName } from './names.ts'

const TOPICS: readonly Topic[] = [...CATEGORIES, 'checkpoint', 'vote']

/** New messages from one peer, where each 16 kB counts as one more. Over this, the peer is dropped. */
const MESSAGE_RATE = { burst: 4000, perSecond: 1000, maxCallers: 1024 }

/**
 * Gossipsub keeps a record of every message for two minutes, junk too, and has no option to bound them. They only
 * refine scores, so we clear them. The field is private: package.json pins the version, and a test holds the bound.
 */
const MAX_DELIVERY_RECORDS = 16_384
type WithRecords = { score: { deliveryRecords: { queue: { length: number }; clear(): void } } }

const RESULTS = {
  accept: TopicValidatorResult.Accept,
  reject: TopicValidatorResult.Reject,
  ignore: TopicValidatorResult.Ignore,
  duplicate: TopicValidatorResult.Ignore,
} as const

function rightfulTopic(data: Bytes): Topic | undefined {
  if (data[0] === 0x02) return 'checkpoint'
  const raw = attempt(() => readDelta(data))
  return raw instanceof Refusal ? undefined : categoryOf(raw.ops)
}

export function gossipService(network: string): ReturnType<typeof gossipsub> {
  const names = new Map(TOPICS.map((topic) => [topic, topicName(network, topic)]))
  const topics = [...names.values(), overlayTopic(network)]
  // An honest network can be silent for months, so only invalid messages count against a peer.
  const scoring = createTopicScoreParams({
    topicWeight: 1,
    timeInMeshWeight: 0.01,
    timeInMeshQuantum: 1000,
    timeInMeshCap: 100,
    firstMessageDeliveriesWeight: 0.1,
    firstMessageDeliveriesDecay: 0.99,
    firstMessageDeliveriesCap: 20,
    meshMessageDeliveriesWeight: 0,
    meshFailurePenaltyWeight: 0,
    invalidMessageDeliveriesWeight: -0.04,
    invalidMessageDeliveriesDecay: 0.95,
  })
  return gossipsub({
    // Deltas and checkpoints carry their own signatures.
    globalSignaturePolicy: StrictNoSign,
    // Gossipsub delivers an id once, valid or not. So the id covers the signature, which a delta's own id does
    // not; and a copy on the wrong topic gets another. Either copy would otherwise suppress the real message.
    msgIdFn: ({ topic, data }) => (names.get(rightfulTopic(data)!) === topic ? sha256(data) : H(topic, data)),
    allowedTopics: topics,
    allowPublishToZeroTopicPeers: true,
    ignoreDuplicatePublishError: true,
    fallbackToFloodsub: false,
    runOnLimitedConnection: true,
    batchPublish: true,
    // Telling peers not to send a delta costs as much as getting it twice.
    idontwantMinDataSize: MAX_EVENT_BYTES + 1,
    heartbeatInterval: 500,
    seenTTL: 30_000,
    pruneBackoff: 10_000,
    // An answer to IWANT may hold several checkpoints.
    maxInboundDataLength: 4 * MAX_CHECKPOINT_BYTES,
    maxOutboundBufferSize: 6 * MAX_CHECKPOINT_BYTES,
    decodeRpcLimits: {
      maxSubscriptions: 16,
      maxMessages: 1024,
      // An honest peer may name this many, and a frame with more than we allow is dropped whole.
      maxIhaveMessageIDs: 5000,
      maxIwantMessageIDs: 5000,
      maxIdontwantMessageIDs: 512,
      maxControlMessages: 64,
      maxPeerInfos: 16,
    },
    scoreParams: {
      topics: Object.fromEntries(topics.map((name) => [name, scoring])),
      // The gate limits connections from one public address. This would also punish a network on one host.
      IPColocationFactorWeight: 0,
      behaviourPenaltyThreshold: 6,
      retainScore: 600_000,
    },
  })
}

export interface GossipHandlers {
  /** The verdict may take a while: an early message waits for it, and is relayed if it is accepted then. */
  judge(topic: Topic, bytes: Bytes, from: string): Promise<keyof typeof RESULTS>
  /** Without them, this peer stays out of the topic of votes. */
  hasNotaries?: boolean
  /** Without it, this peer stays out of the overlay topic. */
  judgeOverlay?(bytes: Bytes, from: string): keyof typeof RESULTS
  isBanned(peer: string): boolean
  onFlood(peer: string): void
}

export function joinTopics(pubsub: GossipSub, network: string, handlers: GossipHandlers): void {
  const limit = new RateLimit(MESSAGE_RATE)
  const pace = new Pace()
  const { deliveryRecords } = (pubsub as unknown as WithRecords).score
  type Judge = (bytes: Bytes, from: string) => keyof typeof RESULTS | Promise<keyof typeof RESULTS>
  const judges = new Map<string, Judge>(
    TOPICS.filter((topic) => topic !== 'vote' || handlers.hasNotaries).map((topic) => [
      topicName(network, topic),
      (bytes, from) => handlers.judge(topic, bytes, from),
    ]),
  )
  if (handlers.judgeOverlay) judges.set(overlayTopic(network), handlers.judgeOverlay)
  for (const [topic, judge] of judges) {
    pubsub.topicValidators.set(topic, async (peerId, { data }) => {
      const peer = peerId.toString()
      if (deliveryRecords.queue.length >= MAX_DELIVERY_RECORDS) deliveryRecords.clear()
      if (handlers.isBanned(peer)) return RESULTS.ignore
      if (!limit.bucketOf(peer).spend(1 + data.length / 16_384, steadyMs())) {
        handlers.onFlood(peer)
        return RESULTS.ignore
      }
      await pace.turn()
      return RESULTS[await judge(copy(data), peer)]
    })
    pubsub.subscribe(topic)
  }
}
