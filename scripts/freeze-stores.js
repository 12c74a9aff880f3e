// node scripts/freeze-stores.js test/release/vN
// Makes a small sample of everything that joindag stores or saves. Once released, a sample never changes: every later
// build must open it. Its keys guard nothing.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { runNode } from '../bench/processes.js'

const fromRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url))
const cwd = resolve(process.argv[2] ?? '.')
if (existsSync(cwd)) throw new Error('name a folder that does not exist yet')
mkdirSync(cwd, { recursive: true })

const env = { ...process.env, XDG_CONFIG_HOME: join(cwd, 'config') }
const text = (...args) =>
  execFileSync(process.execPath, [fromRoot('dist/cli/main.js'), ...args], { cwd, env, encoding: 'utf8' })
const json = (...args) => JSON.parse(text(...args, '--json'))
const save = (name, ...args) => writeFileSync(join(cwd, name), text(...args))

text('network', 'init', 'network.yaml', '--name', 'frozen', '--epoch-ms', '1000')
const start = (...more) =>
  runNode(join(cwd, 'node'), ['--network', join(cwd, 'network.yaml'), '--builder', '--attest', ...more])
const keyAt = async ({ url }, path) => (await (await fetch(`${url}/v1/${path}/vkey`)).text()).trim()

// The node is its own log's witness, and it takes two starts to learn both keys.
let node = await start()
const witnessing = ['--witness-log', await keyAt(node, 'transparency')]
await node.stop()
node = await start(...witnessing)
const witness = `${await keyAt(node, 'witness')}=${node.url}/v1/witness`
await node.stop()
node = await start(
  ...witnessing,
  '--api',
  node.url,
  '--attest-witness',
  witness,
  '--enclave-api',
  '0',
  '--registry',
)
Object.assign(env, { JOINDAG_API: node.api.url, JOINDAG_ENCLAVE_API: node.enclaveApi })

text('put', 'log', 'demo', 'chat', 'hello', '--wait', 'settled', '--receipt', 'receipt.json')
text('put', 'pos', 'here', '--outbox', '--data-dir', 'node')
text('get', 'log', 'demo', 'chat', '--proof', 'value.json')

const { writer } = json(
  'publish',
  fromRoot('examples/calendar.ics'),
  '--name',
  'calendar',
  '--data-dir',
  'node',
)
text('pin', 'add', '--name', 'calendar', '--writer', writer, '--data-dir', 'node')

const { enclave } = json('enclave', 'create', '--bundle-ms', '100')
text(
  'enclave',
  'grant',
  enclave,
  'DataView',
  json('enclave', 'node').seq_pub,
  '--endpoint',
  'https://127.0.0.1:1/hook',
)
const [kept, deleted] = ['kept', 'deleted'].map(
  (words) => json('enclave', 'post', enclave, 'message', words, '--tag', 'a,b').id,
)
text('enclave', 'update', enclave, kept, 'updated')
text('enclave', 'delete', enclave, deleted)
text('enclave', 'register', enclave, '--app', 'chat', '--label', 'main')
text('enclave', 'prove', enclave, kept, '--proof', 'event.json')
save('enclave.jsonl', 'enclave', 'export', enclave)

text('attest', 'add', fromRoot('examples/card.alignment.yaml'), '--data-dir', 'node')
text('attest', 'get', 'agent-7', '--proof', 'attestation.json')
save('log.policy', 'attest', 'policy')
text('attest', 'get', 'agent-7', '--policy', 'log.policy', '--proof', 'row.tlog-proof')
text('attest', 'export', '--tiles', 'tiles')
text('attest', 'monitor', '--state', 'monitor.json')
text('attest', 'rotate', '--data-dir', 'node')

const evidence = (dir, ...args) => json('evidence', ...args, '--data-dir', dir)
evidence('mesh', 'init', '--name', 'first')
const { added } = evidence('mesh', 'ingest', fromRoot('examples/calendar.ics'))
evidence('mesh', 'confirm', evidence('mesh', 'list', 'claims')[0].id)
evidence('mesh', 'forget', added[1], '--yes')
save(
  'invitation.json',
  'evidence',
  'pair',
  evidence('joining', 'init', '--join').node,
  '--only',
  'calendar',
  '--data-dir',
  'mesh',
)
evidence('mesh', 'anchor', '--proof', 'frontier.json')

text('light', 'status', '--network', 'network.yaml', '--peer', node.address, '--data-dir', 'light')
await node.stop()
save('chain.jsonl', 'export', '--data-dir', 'node')
for (const path of readdirSync(cwd, { recursive: true }))
  if (/^(LOCK|LOG|LOG\.old|.*api-address)$/.test(basename(path))) rmSync(join(cwd, path))
