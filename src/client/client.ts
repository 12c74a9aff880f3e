import { type Bytes, equal, randomBytes, sortedUnique, toHex } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { signatures } from '../core/crypto/select.ts'
import { Refusal } from '../core/refusal.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { diffusion, neighbourhood } from '../protocol/diffusion.ts'
import type { Anchor } from '../protocol/epoch.ts'
import { MAX_PROOF_KEYS } from '../protocol/exchanges.ts'
import { type Selection, signalKeysOf } from '../protocol/history.ts'
import type { ProvedState } from '../protocol/multiproof.ts'
import { SIG } from '../protocol/tags/system.ts'
import { isUserTag, tagOf } from '../protocol/tags/table.ts'
import { keyOf } from '../protocol/tags/tag.ts'
import { certify, certifyValue, nextCertified } from './finality.ts'
import { type Change, type Entry, entriesOf } from './history/entry.ts'
import { type FollowOptions, followHistory, type HistoryOptions, readHistory } from './history/reading.ts'
import type { Miner } from './miner.ts'
import { nameOf } from './names.ts'
import { type Address, encodeOp, type Op, stateKey, writerKey } from './ops.ts'
import { isOutage, type OutageOptions, Retries } from './outage.ts'
import { type PortableProof, valueProof } from './portable-proof.ts'
import { type RecordAt, type RecordOf, recordsOf, withOriginals } from './records.ts'
import { type BlockSource, type CallOptions, pause, type Source } from './source.ts'
import { type WriteOptions, Writing, type Written } from './write.ts'

/** A key by its tag and names, or as 32 bytes or their hex. */
export type Key = Address | Bytes | string

export interface ReadOptions extends CallOptions {
  /** Read the state after this epoch, in place of the head's. */
  epoch?: number
  /** Refuse any answer that does not lead to this root. */
  root?: Bytes
  /** Wait until the notaries' certificate covers the head, and read at that certificate. An `epoch` must have one of its own. */
  final?: boolean
}

export interface Value<R> {
  key: Bytes
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  /** Null if the key is absent. */
  value: Bytes | null
  /** Best first. */
  records: R[]
}

export interface PutOptions extends WriteOptions {
  signer: Signer
  /** Where to search for a nonce. The default is every core under Node, and this thread elsewhere. */
  miner?: Miner
}

export type IndexName = 'cmdidx' | 'schemaidx' | 'sigidx'

/** A signing key from its 32-byte seed, or a new one. */
export function createSigner(seed: Bytes = randomBytes(32)): Signer {
  if (seed.length !== 32) throw new Refusal('BAD_FIELD', 'a seed must be 32 bytes')
  return signatures.current.signer(seed)
}

function selectionOf(address: Key | null, { writer }: Pick<HistoryOptions, 'writer'>): Selection {
  if (address === null && writer === undefined)
    throw new Refusal('USAGE', 'a history is of a key, a writer or both; give one')
  const key = address === null ? undefined : stateKey(address)
  if (key && !isUserTag(tagOf(key)))
    throw new Refusal('BAD_FIELD', 'no op can write that key, so it has no history; read it with get')
  return { key, writer: writer === undefined ? undefined : writerKey(writer) }
}

/** Writes, and reads that are verified. Every value comes out of a proof. */
export class Client {
  readonly #source: Source
  readonly #miner: Miner

  /** @internal */
  constructor(source: Source, miner: Miner) {
    this.#miner = miner
    this.#source = source
  }

  async #prove(keys: Bytes[], { epoch, root, final, signal }: ReadOptions): Promise<ProvedState> {
    const wanted =
      epoch ?? (final && !root ? (await nextCertified(this.#source, { signal })).epoch : undefined)
    const state = await this.#source.prove(keys, wanted, { signal })
    if (!root || equal(root, state.root)) return state
    const problem = `the root at epoch ${state.epoch} is ${toHex(state.root)}, not the one expected`
    throw new Refusal('ROOT_DIFFERS', `${problem}; ask for that root's own epoch, or ask another node`)
  }

  async #value<R>(
    key: Bytes,
    value: Bytes | null,
    { epoch, root }: ProvedState,
    options: CallOptions,
  ): Promise<Value<R>> {
    const records = await withOriginals(key, recordsOf(key, value), (hash) =>
      this.#source.original(hash, options),
    )
    return { key, epoch, root, value, records: records as R[] }
  }

  /** A value or its absence, with a proof that can be saved and checked offline. */
  async get<K extends Key>(
    address: K,
    options: ReadOptions = {},
  ): Promise<Value<RecordAt<K>> & { proof: PortableProof }> {
    const key = stateKey(address)
    const state = await this.#prove([key], options)
    const value = state.values[0]!
    const proof = valueProof(state, key, value)
    return {
      ...(await this.#value<RecordAt<K>>(key, value, state, options)),
      proof: options.final ? await certifyValue(this.#source, proof, { signal: options.signal }) : proof,
    }
  }

  /** The proof with the notaries' certificate, so that `checkCertified` takes it; or as it is, if none fits it yet. */
  certify(proof: PortableProof, { signal }: CallOptions = {}): Promise<PortableProof> {
    return certify(this.#source, proof, { signal })
  }

  /** @internal */
  async hasNotaries(options: CallOptions = {}): Promise<boolean> {
    return (await this.#source.finality(options)) !== 'open'
  }

  /** Any number of values, in the order asked and all under one root, fetched as a few many-key proofs. */
  async getMany<K extends Key>(
    addresses: readonly K[],
    options: ReadOptions = {},
  ): Promise<Value<RecordAt<K>>[]> {
    const keys = addresses.map(stateKey)
    const found = new Map<string, Value<RecordAt<K>>>()
    let pinned = options
    for (const left = sortedUnique(keys); left.length > 0; ) {
      const batch = left.splice(0, MAX_PROOF_KEYS)
      const state = await this.#prove(batch, pinned)
      pinned = { ...options, epoch: state.epoch ?? undefined, root: state.root }
      for (const [i, key] of batch.entries())
        found.set(toHex(key), await this.#value(key, state.values[i]!, state, options))
    }
    return keys.map((key) => found.get(toHex(key))!)
  }

  /**
   * Yields each key's value now, and again whenever it changes. Once the node has answered, it waits out any outage.
   * It ends by throwing, as when the signal comes.
   */
  async *watch<K extends Key>(
    addresses: readonly K[],
    { signal, onOutage }: CallOptions & OutageOptions = {},
  ): AsyncGenerator<Value<RecordAt<K>>, never> {
    const last = new Map<string, string | null>()
    const retries = new Retries({ onOutage })
    for (let root: Bytes | undefined; ; ) {
      try {
        const { open, epochMs } = await this.#source.position({ signal })
        const reads = root && equal(root, open.prevRoot) ? [] : await this.getMany(addresses, { signal })
        retries.reached()
        retries.advanced()
        for (const read of reads) {
          const value = read.value && toHex(read.value)
          root = read.root
          if (last.get(toHex(read.key)) === value) continue
          last.set(toHex(read.key), value)
          yield read
        }
        await pause(epochMs, signal)
      } catch (error) {
        if (!root || !isOutage(error)) throw error
        await retries.failed(error, signal)
      }
    }
  }

  /**
   * Every included op at a key, of a writer, or both, oldest first, up to the present head. Each is proved to be in
   * the chain. Give `null` for the key to read all of a writer's ops.
   */
  history<K extends Key>(address: K | null, options: HistoryOptions = {}): AsyncGenerator<Entry<K>, void> {
    return readHistory(this.#source, selectionOf(address, options), options) as AsyncGenerator<Entry<K>, void>
  }

  /** The last entry of that history, or null if it has none. With a `writer`, nobody else can change it. */
  async latest<K extends Key>(
    address: K | null,
    options: Omit<HistoryOptions, 'last'> = {},
  ): Promise<Entry<K> | null> {
    for await (const entry of this.history(address, { ...options, last: 1 })) return entry
    return null
  }

  /**
   * That history, and then each op as it lands and each reorganisation that undoes some. Once the node has answered,
   * it waits out any outage. It ends by throwing, as when the signal comes.
   */
  follow<K extends Key>(address: K | null, options: FollowOptions = {}): AsyncGenerator<Change<K>, never> {
    return followHistory(this.#source, selectionOf(address, options), options) as AsyncGenerator<
      Change<K>,
      never
    >
  }

  /** A delta's ops, by its id, and whether the chain is proved to include it. Null if no such delta is held. */
  async delta(
    id: Bytes | string,
    options: ReadOptions = {},
  ): Promise<{ entries: Entry[]; included: boolean; epoch: number | null; root: Bytes } | null> {
    const wanted = stateKey(id)
    const bytes = await this.#source.delta(wanted, options)
    if (!bytes) return null
    const delta = decodeDelta(bytes)
    if (!equal(delta.id, wanted))
      throw new Refusal('FALSE_ANSWER', 'the node sent another delta; ask another node')
    const { values, epoch, root } = await this.#prove(signalKeysOf([delta]), options)
    return { entries: entriesOf([delta], {}), included: values[0] !== null, epoch, root }
  }

  /** @internal */
  get blocks(): BlockSource {
    return this.#source.blocks
  }

  /** The leading commands, schemas or signals of an epoch, by default the head. */
  async index<Name extends IndexName>(
    tag: Name,
    options: ReadOptions = {},
  ): Promise<Value<RecordOf<Name>> & { proof: PortableProof }> {
    // An index is keyed by its epoch, and stays in the state from then on.
    const epoch = options.epoch ?? Math.max(0, (await this.#source.position(options)).open.epoch - 1)
    const read = await this.get(stateKey({ tag, epoch } as Address), {
      ...options,
      epoch: options.root ? options.epoch : undefined,
    })
    return read as Value<unknown> as Value<RecordOf<Name>> & typeof read
  }

  /** The potential that the signals of `epoch` give a vertex, in Q32.32, from proofs of all 585 that can reach it. */
  async diffusion(
    epoch: number,
    vertex: Bytes | string,
    options: ReadOptions = {},
  ): Promise<{ q32: bigint; root: Bytes }> {
    const centre = typeof vertex === 'string' ? nameOf(vertex, 'vertex') : vertex
    const vertices = neighbourhood(centre)
    const reads = await this.getMany(
      vertices.map((near) => keyOf(SIG, { epoch, vertex: near })),
      options,
    )
    const { root, epoch: readAt } = reads[0]!
    if (readAt === null || readAt < epoch)
      throw new Refusal('EPOCH_UNKNOWN', `epoch ${epoch} has no checkpoint yet`)
    const signals = reads.flatMap(({ value }, i) =>
      value ? [[toHex(vertices[i]!), SIG.value.decode(value)[0]!.b] as const] : [],
    )
    return { q32: diffusion(centre, new Map(signals)), root }
  }

  /** Where the chain stood after an epoch. */
  async anchor(epoch: number, options: CallOptions = {}): Promise<Anchor> {
    const { root, transcript, thresholds } = await this.#source.summary(epoch, options)
    return { epoch, root, transcript, thresholds }
  }

  /** Writes up to eight ops in one delta, retries it until it lands, and says what became of each op. */
  async put(ops: Op | readonly Op[], options: PutOptions): Promise<Written> {
    const { signer, miner = this.#miner, surplus = 0, maxWork = 1 } = options
    if (!Number.isInteger(surplus) || surplus < 0 || surplus > 32 || !(maxWork >= 1)) {
      throw new Refusal('BAD_FIELD', 'surplus must be a whole number from 0 to 32, and maxWork at least 1')
    }
    const encoded = [ops].flat().map((op) => encodeOp(op as Op, signer.publicKey))
    return new Writing(this.#source, encoded, signer, miner, options).run()
  }
}
