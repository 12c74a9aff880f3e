// The target for what comes over HTTP: JSON, a node's answers and events, a proxy's headers, and a log's files.
import { deepStrictEqual, ok, throws } from 'node:assert'
import { isIP } from 'node:net'
import { loadSeen } from '../dist/cli/attest/monitor-state.js'
import { NodeApi } from '../dist/client/node-api.js'
import { excessIn, jsonIn, USUAL_JSON } from '../dist/core/json.js'
import { parseOrigin } from '../dist/http/origins.js'
import { Proxies, parseIpRange } from '../dist/http/proxies.js'
import { auditTiles } from '../dist/logs/attest/client/audit.js'
import { WITNESS_INFO } from '../dist/logs/c2sp/client/answers.js'
import { followLog, ownPolicy } from '../dist/logs/c2sp/client/follow.js'
import { Witness } from '../dist/logs/c2sp/host/witness.js'
import { signingKey } from '../dist/logs/c2sp/rules/keys.js'
import { parsePolicy } from '../dist/logs/c2sp/rules/policy.js'
import { parseWitnessedLog } from '../dist/logs/c2sp/settings.js'
import { shapedAs } from '../dist/runtime/shapes.js'
import { excessInYaml } from '../dist/runtime/yaml-bounds.js'
import { bytesFrom, drain, each, file, inPieces, json, written } from './inputs.js'
import { mutateValue, pick } from './mutate.js'

const textFrom = (random, seeds, words) => bytesFrom(random, seeds, words).toString()
const sample = (name) => file(`test/release/v2/${name}`)

const depthOf = (value) =>
  value instanceof Object
    ? 1 + Object.values(value).reduce((most, item) => Math.max(most, depthOf(item)), 0)
    : 0

/** Within its bounds, our parser must agree with the platform's. */
function boundedJson(random) {
  const text = textFrom(
    random,
    ['{"a":[1,{"b":"\\\\\\"[{"}],"c":[[[]],{}]}', '[[["\\\\"],["]]"]]]'],
    ['\\"', '[['],
  )
  excessInYaml(text)
  const value = jsonIn(text)
  if (excessIn(text)) return deepStrictEqual(value, undefined)
  if (value === undefined) return throws(() => JSON.parse(text))
  // A repeated key may hide a deeper value, so the text can be deeper than its value, but never shallower.
  ok(depthOf(value) === 0 || excessIn(text, { ...USUAL_JSON, depth: depthOf(value) - 1 }))
}

const hash = 'ab'.repeat(32)
const [{ bytes: delta }] = json('vectors/join-dag/deltas.json')
const HEAD = {
  epoch: 3,
  id: hash,
  root: hash,
  transcript: hash,
  thresholds: [0, 0, 0],
  counts: [0, 0, 0],
  kthZ: [0, 0, 0],
  surplus: 0,
}
const EVENTS = [
  ['head', HEAD],
  ['reorg', { fromEpoch: 2, undone: 1 }],
  ['delta', { id: hash, epoch: 4, category: 'data', z: 1, surplus: 1, tags: ['log'] }],
]
const FEED = { pending: [delta], epochs: [{ epoch: 3, status: 'final', deltas: [delta] }], older: 2 }

/** A reader of events would otherwise wait, and connect again. */
function giveUp(cause) {
  throw cause
}

function nodeSaying(random, bytes, status = 200) {
  return new NodeApi('http://node.invalid', {
    send: async () => ({ status, pieces: inPieces(random, bytes) }),
  })
}

function nodeAnswer(random) {
  const changed = (value) => String(JSON.stringify(mutateValue(random, value)))
  if (!random(8))
    return nodeSaying(random, Buffer.from(changed({ error: { code: 'A', message: 'b' } })), 400).feed()
  if (random(2))
    return nodeSaying(
      random,
      random(4) ? Buffer.from(changed(FEED)) : bytesFrom(random, [JSON.stringify(FEED)]),
    ).feed()
  const frames = EVENTS.map(
    ([name, data]) => `event: ${name}\ndata: ${random(3) ? JSON.stringify(data) : changed(data)}\n\n`,
  )
  const stream = bytesFrom(random, [`: beat\n\n${frames.join('')}`])
  return drain(nodeSaying(random, stream).events({ onOutage: giveUp }))
}

const ADDRESSES = [
  '203.0.113.7, 10.0.0.2:80',
  '[2001:db8::1]:443,::ffff:10.0.0.1',
  'fe80::1%eth0',
  '64:ff9b::1.2.3.4',
  '10.0.0.0/8',
  '2001:db8::/32',
  'https://a.example:8443',
]
const proxies = new Proxies(['127.0.0.1', '10.0.0.0/8'])

function proxyHeaders(random) {
  const text = textFrom(random, ADDRESSES, ['::', '.', '%', ':0', '/'])
  const headers = { [random(4) ? 'x-forwarded-for' : 'host']: text }
  ok(isIP(proxies.callerOf({ socket: { remoteAddress: '127.0.0.1' }, httpVersion: '1.1', headers }).address))
  each(
    () => new Proxies([parseIpRange(text)]),
    () => parseOrigin(text),
  )
}

const TILES = Object.fromEntries(
  ['vkey', 'checkpoint', 'tile/0/000.p/1', 'tile/entries/000.p/1'].map((path) => [
    path,
    sample(`tiles/${path}`),
  ]),
)
const POLICY = parsePolicy(sample('log.policy').toString())
const [SIGNED, COSIGNED] = [
  TILES.checkpoint.toString().replace(/(\n— .*\n)[\s\S]*/, '$1'),
  `${TILES.checkpoint}\n`,
]

async function tiledLog(random) {
  const served = { ...TILES }
  const path = pick(random, [...Object.keys(TILES), 'cosigned'])
  // The list of cosigned checkpoints is read only if the latest lacks its quorum. Once it is gone, the client stops waiting.
  if (path === 'cosigned') Object.assign(served, { checkpoint: Buffer.from(SIGNED), cosigned: COSIGNED })
  served[path] = bytesFrom(random, [served[path]])
  async function files(name) {
    const bytes = served[name.split('?')[0]] ?? null
    if (name === 'cosigned') served.cosigned = null
    return bytes
  }
  const { tiles } = await followLog(
    files,
    path === 'cosigned' && !random(50) ? POLICY : await ownPolicy(files),
  )
  await drain(auditTiles(tiles))
}

/** The table of a witness's store that holds each log's last checkpoint. */
const WITNESSED = 'l'.charCodeAt(0)

function witnessRequest(random) {
  const held = random(2) ? { note: SIGNED } : undefined
  const db = {
    read: (_, key) => (key[0] === WITNESSED ? held : undefined),
    write: async (edit) => edit({ put() {} }),
  }
  const log = parseWitnessedLog(
    random(8) ? TILES.vkey.toString().trim() : textFrom(random, [`${TILES.vkey}`.trim()]),
  )
  const witness = new Witness(db, signingKey('witness', new Uint8Array(32), null), [log], Date.now)
  const lead = `old ${random(2)}\n${`${Buffer.alloc(32).toString('base64')}\n`.repeat(random(2))}\n`
  return witness.add(random(2) ? textFrom(random, [lead]) + SIGNED : lead + textFrom(random, [SIGNED]))
}

const WITNESSING = {
  vkey: `${TILES.vkey}`,
  logs: [{ origin: 'a', size: 1, checkpoint: SIGNED, fork: [SIGNED] }],
}

async function witnessStatus(random) {
  const changed = String(JSON.stringify(mutateValue(random, WITNESSING)))
  const answer = await nodeSaying(random, Buffer.from(changed)).json('/v1/witness')
  shapedAs('NOT_A_NODE', "the node's answer", WITNESS_INFO, answer)
}

const MONITORS = ['v1', 'v2'].map((version) => json(`test/release/${version}/monitor.json`))
const monitorState = (random, dir) =>
  loadSeen(written(dir, 'monitor.json', String(JSON.stringify(mutateValue(random, pick(random, MONITORS))))))

export const HTTP_TEXT = {
  'JSON and HTTP': (random, dir) =>
    pick(random, [
      boundedJson,
      nodeAnswer,
      proxyHeaders,
      tiledLog,
      witnessRequest,
      witnessStatus,
      monitorState,
    ])(random, dir),
}
