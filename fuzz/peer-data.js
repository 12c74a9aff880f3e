// The target for what peers send about certificates, quiet epochs and files. Its seeds are the published vectors.
import { deepStrictEqual } from 'node:assert'
import { readFileSync } from 'node:fs'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { create as digestOf } from 'multiformats/hashes/digest'
import { bytesOf, eachBlock, itemAt, piecesOf, walk } from '../dist/client/files/walk.js'
import { fromHex } from '../dist/core/bytes.js'
import { sha256 } from '../dist/core/hash.js'
import { Refusal } from '../dist/core/refusal.js'
import { saveCar } from '../dist/files/car.js'
import { decodeBlockAnswer, decodeBlockQuestion } from '../dist/net/blocks/messages.js'
import { HISTORY_ANSWER, HISTORY_QUESTION } from '../dist/net/history-messages.js'
import { decodeRequest, decodeResponse } from '../dist/net/messages.js'
import { unpackEpochs } from '../dist/net/packed-epochs.js'
import { readCandidate } from '../dist/protocol/checkpoint.js'
import { readVote } from '../dist/protocol/notaries/vote.js'
import { bytesFrom, drain, each, eachAwaited, json, written } from './inputs.js'
import { pick } from './mutate.js'

const { sync, history, blocks } = json('vectors/wire/messages.json')

function streamMessage(random) {
  const changed = ({ bytes }) => bytesFrom(random, [fromHex(bytes)])
  const [{ request, response }, page, block] = [sync, history, blocks].map((list) => pick(random, list))
  const asked = decodeRequest(fromHex(request.bytes))
  function readAnswer() {
    const answer = decodeResponse(asked.type, changed(response))
    const { epochs = [] } = asked.type === 'epochs' ? unpackEpochs(asked, answer) : (answer.found ?? {})
    for (const { checkpoint } of epochs) readCandidate(checkpoint)
    answer.notes?.map(readVote)
  }
  each(
    () => decodeRequest(changed(request)),
    readAnswer,
    () => HISTORY_QUESTION.decode(changed(page.request)),
    () => HISTORY_ANSWER.decode(changed(page.response)),
    () => decodeBlockQuestion(changed(block.request)),
    () => decodeBlockAnswer(changed(block.response)),
  )
}

/** A tree of every kind of node. One block may be changed before it is hashed, so the links to it stay true. */
function treeFrom(random, chosen) {
  const held = new Map()
  function add(codec, given) {
    const bytes = held.size === chosen ? bytesFrom(random, [given]) : given
    const cid = CID.createV1(codec, digestOf(0x12, sha256(bytes)))
    held.set(cid.toString(), bytes)
    return { Hash: cid, Tsize: bytes.length }
  }
  const node = (fields, ...links) =>
    add(
      dagPb.code,
      dagPb.encode({
        Data: new UnixFS(fields).marshal(),
        Links: links.map(([Name, link]) => ({ ...link, Name })),
      }),
    )
  const raw = add(0x55, Buffer.from('data'))
  const part = node({ type: 'file', data: Buffer.from('in'), blockSizes: [4n] }, ['', raw])
  const whole = node({ type: 'file', blockSizes: [6n, 4n] }, ['', part], ['', raw])
  const link = node({ type: 'symlink', data: Buffer.from('a') })
  const sharded = { type: 'hamt-sharded-directory', fanout: 256n }
  const folder = node(sharded, ['0Aa', whole], ['1B', node(sharded, ['2Cb', link])])
  const root = node({ type: 'directory' }, ['d', folder], ['f', raw]).Hash
  async function get(cid) {
    if (!held.has(cid.toString())) throw new Refusal('BLOCK_MISSING', 'no peer has it')
    return held.get(cid.toString())
  }
  return { root, get }
}

function fileTree(random) {
  const { root, get } = treeFrom(random, random(7))
  async function readAll() {
    for await (const item of walk(get, await itemAt(get, root, [])))
      if (item.node.type === 'file') for await (const piece of piecesOf(get, item)) await bytesOf(get, piece)
  }
  return eachAwaited(
    readAll,
    () => itemAt(get, root, ['d', 'b']),
    () => drain(eachBlock(root, get)),
  )
}

/** Whatever an earlier try has left, a second one must end with the right bytes. */
async function resumedCar(random, dir) {
  const { root, get } = treeFrom(random, -1)
  const path = written(dir, 'tree.car', '')
  await saveCar(get, root, path, Infinity, {})
  const whole = readFileSync(path)
  await saveCar(get, root, written(dir, 'tree.car', bytesFrom(random, [whole])), Infinity, {})
  deepStrictEqual(readFileSync(path), whole)
}

export const PEER_DATA = {
  'wire vectors and file trees': (random, dir) =>
    (random(20) ? pick(random, [streamMessage, fileTree]) : resumedCar)(random, dir),
}
