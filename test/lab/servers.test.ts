// Follows docs/servers.md on three hosts, with the project's own server.yaml and nginx.conf. The test stands in for
// apt, npm, certbot and systemd.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished } from 'vitest'
import { BUNDLED_MAIN } from '../support/bundle.ts'
import { selfSigned } from '../support/certificate.ts'
import { eventually, labTest } from '../support/lab.ts'
import { joindag, json, launch } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const textOf = (path) => readFileSync(fileURLToPath(new URL(`../../${path}`, import.meta.url)), 'utf8')
const NAMES = ['a', 'b', 'c'].map((letter) => `${letter}.example.org`)
const hasNginx = spawnSync('nginx', ['-v']).status === 0

/** Runs the guide's commands that start with these words. */
function followGuide(host, words, { cwd, env = {} }) {
  const commands = textOf('docs/servers.md')
    .replaceAll('\\\n', '')
    .split('\n')
    .filter((line) => line.startsWith(words))
  expect(commands).toHaveLength(1)
  const script = `joindag() { "${process.execPath}" "${BUNDLED_MAIN}" "$@"; }; cd "${cwd}"; ${commands[0].replace('/var/lib/joindag', 'data')}`
  const [program, ...through] = host.through
  return execFileSync(program, [...through, 'sh', '-ec', script], {
    env: { PATH: process.env.PATH, HOME: cwd, ...env },
    encoding: 'utf8',
    stdio: 'pipe',
  })
}

function startNginx(host, name, dir, tls) {
  const site = textOf('config/nginx.conf')
    .replaceAll('node.example.org', name)
    .replace(/\/etc\/letsencrypt\S+fullchain.pem/g, tls.cert)
    .replace(/\/etc\/letsencrypt\S+privkey.pem/g, tls.key)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${dir};`,
  )
  const whole = `daemon off; master_process off; pid ${dir}/nginx.pid; events {} http { access_log off; ${temporary.join(' ')}\n${site} }`
  writeFileSync(join(dir, 'nginx.conf'), whole)
  const [program, ...through] = host.through
  const nginx = spawn(program, [...through, 'nginx', '-e', 'stderr', '-c', join(dir, 'nginx.conf')], {
    stdio: 'ignore',
  })
  onTestFinished(() => nginx.kill('SIGKILL'))
}

labTest('the guide makes three public servers behind nginx', async (lab, internet, skip) => {
  skip(!hasNginx, 'nginx is needed')
  const tls = selfSigned(...NAMES)
  const hosts = await Promise.all([1, 2, 3, 8, 9].map((n) => lab.host(internet, `11.0.0.${n}`)))
  for (const host of hosts)
    host.overlay('/etc/hosts', NAMES.map((name, i) => `${hosts[i].ip} ${name}\n`).join(''))
  const [busy, visitor] = hosts.slice(3)
  const dirs = NAMES.map(() => scratchDir())

  const keys = dirs.map((cwd, i) => /[0-9a-f]{64}/.exec(followGuide(hosts[i], 'joindag key new', { cwd }))[0])
  const shared = scratchDir()
  followGuide(visitor, 'joindag network init', {
    cwd: shared,
    env: { KEY_A: keys[0], KEY_B: keys[1], KEY_C: keys[2] },
  })
  const trust = { NODE_EXTRA_CA_CERTS: tls.cert }
  for (const [i, dir] of dirs.entries()) {
    const settings = textOf('config/server.yaml')
      .replace('/var/lib/joindag', 'data')
      .replace('# enclaveApi', 'enclaveApi')
    mkdirSync(join(dir, 'data'), { recursive: true })
    writeFileSync(join(dir, 'node.yaml'), settings)
    writeFileSync(join(dir, 'network.yaml'), readFileSync(join(shared, 'network.yaml')))
    launch(['run', '--config', join(dir, 'node.yaml'), '--threads', 1], {
      through: hosts[i].through,
      env: trust,
    })
    startNginx(hosts[i], NAMES[i], dir, tls)
  }
  for (const host of hosts.slice(0, 3)) {
    const wanted = /state +synced.*reachable +yes, directly.*3 of 3 are voting/s
    await eventually(async () => wanted.test((await joindag(['status'], host)).stdout))
  }

  const outside = { cwd: scratchDir(), env: trust }
  followGuide(visitor, 'joindag put', outside)
  await eventually(() => followGuide(visitor, 'joindag light get', outside).includes('hello from outside'))

  // As a browser would: by WebSocket alone. The node sees the visitor's own address, and keeps it a light client's place.
  const options = { ...outside, through: visitor.through }
  const network = join(outside.cwd, 'network.json')
  const get = (host, path, ...args) => host.curl('--cacert', tls.cert, ...args, `https://${NAMES[0]}${path}`)
  const { body: file } = await get(visitor, '/v1/network')
  expect(file.bootstrap.filter((address) => address.includes('127.0.0.1'))).toEqual([])
  writeFileSync(
    network,
    JSON.stringify({ ...file, bootstrap: file.bootstrap.filter((address) => address.endsWith('/wss')) }),
  )
  const watcher = launch(['light', 'get', 'log', 'demo', 'chat', '--watch', '--network', network], options)
  await eventually(() => watcher.stdout.includes('hello from outside'))
  expect((await json(['peers'], hosts[0])).filter(({ light }) => light)).toMatchObject([
    { address: expect.stringMatching(`^/ip4/${visitor.ip}/tcp/\\d+/ws`) },
  ])

  const events = launch(['watch', '--api', `https://${NAMES[0]}`], options)
  await eventually(() => /epoch/.test(events.stdout))
  const enclaves = ['--node', `https://${NAMES[0]}:8443`]
  const id = (await joindag(['enclave', 'create', 'group', ...enclaves], options)).stdout.trim()
  const tail = launch(['enclave', 'tail', id, ...enclaves], options)
  await joindag(['enclave', 'post', id, 'message', 'through nginx', ...enclaves], options)
  await eventually(() => tail.stdout.includes('through nginx'))

  expect((await get(visitor, '/metrics')).status).toBe(403)
  const flood = `curl -s --noproxy '*' --cacert ${tls.cert} -H 'X-Forwarded-For: ${visitor.ip}' -Z 'https://${NAMES[0]}/healthz?[1-1000]' 2>/dev/null`
  await eventually(() => busy.sh(flood).includes('RATE_LIMITED'))
  expect((await get(visitor, '/healthz')).status).toBe(200)
})
