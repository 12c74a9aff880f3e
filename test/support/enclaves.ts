// A real enclave host in the test's process: LevelDB on disk, HTTP and WebSocket on loopback.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { pino } from 'pino'
import { onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { connectEnclaves, createIdentity } from '../../src/exports/enclave.ts'
import { Proxies } from '../../src/http/proxies.ts'
import { EnclaveLink, linkTo } from '../../src/logs/enclave/client/link.ts'
import { httpTransport } from '../../src/logs/enclave/client/transport.ts'
import { startHost } from '../../src/logs/enclave/host/host.ts'
import { hostRegistry } from '../../src/logs/enclave/host/registry.ts'
import { serveEnclaves } from '../../src/logs/enclave/host/server.ts'
import { signCommit } from '../../src/logs/enclave/rules/commit.ts'
import { EnclaveStore } from '../../src/logs/enclave/store/enclave-store.ts'
import { DEFAULT_SETTINGS } from '../../src/node/settings.ts'
import { scratchDir, until } from './scratch.ts'

export const [owner, alice, bob, stranger] = [1, 2, 3, 4].map((n) =>
  createIdentity(new Uint8Array(32).fill(n)),
)

export const may = (role, ops, event, target_roles = undefined) => ({
  event,
  role,
  ops: [...ops],
  target_roles,
})

let lastExp = 0
export function commitBy(author, enclave, type, content = '{}', more = {}) {
  lastExp = Math.max(lastExp + 1, Date.now() + 300_000)
  return signCommit(author, {
    enclave,
    type,
    content: typeof content === 'string' ? content : JSON.stringify(content),
    exp: lastExp,
    ...more,
  })
}

export const codeFrom = (promise) =>
  promise.then(
    () => 'none',
    (error) => error.code ?? error,
  )

export async function testHost({
  dir = scratchDir(),
  signer = createIdentity(),
  port = 0,
  push = {},
  ...given
} = {}) {
  const settings = { ...DEFAULT_SETTINGS, ...given }
  const store = await EnclaveStore.open(`${dir}/enclaves`, signer, settings.enclaveQueueLength)
  const logs = []
  const log = pino({ level: 'debug' }, { write: (line) => logs.push(JSON.parse(line)) })
  const faults = []
  const host = await startHost(
    { store, settings, log, stagingDir: `${dir}/staging`, onFault: (error) => faults.push(error) },
    push,
  )
  if (settings.registry) await hostRegistry(host.api)
  const server = await serveEnclaves(host, `127.0.0.1:${port}`, new Proxies(settings.trustedProxies, log))
  const url = `http://${server.address}`
  let stopped
  async function stop() {
    stopped ??= server
      .close()
      .then(() => host.stop())
      .then(() => store.close())
    await stopped
    if (faults.length > 0) throw faults[0]
  }
  onTestFinished(stop)
  const link = await linkTo(httpTransport(url))
  async function http(path, body) {
    const response = await fetch(
      url + path,
      body === undefined
        ? {}
        : { method: 'POST', body: typeof body === 'string' ? body : JSON.stringify(body) },
    )
    return { status: response.status, ...(await response.json()) }
  }
  const linkAs = (identity, id) => new EnclaveLink(link, id, identity)
  return {
    ...{ dir, signer, store, host, url, link, logs, stop, http, linkAs },
    node: await connectEnclaves(url),
    again: (more = {}) => testHost({ dir, signer, port: Number(new URL(url).port), push, ...given, ...more }),
    /** An encrypted request, and its answer as it came: unchecked. */
    async ask(identity, id, path, type, content) {
      const { body, open } = linkAs(identity, id).seal(type, content)
      const answer = await http(path, body)
      return answer.type === 'Response' ? open(answer.content) : answer
    },
    async socket() {
      const socket = new WebSocket(url)
      onTestFinished(() => socket.terminate())
      const messages = []
      socket.on('message', (data) => messages.push(JSON.parse(data)))
      await once(socket, 'open')
      const send = (message) => socket.send(typeof message === 'string' ? message : JSON.stringify(message))
      const next = (type) => until(() => messages.find((message) => message.type === type))
      return Object.assign(socket, {
        messages,
        next,
        say: send,
        /** Returns a function that gives the events so far. */
        subscribe(identity, id, filter = {}) {
          const { body, open } = linkAs(identity, id).seal('Query', { filter })
          send(body)
          return () => messages.filter(({ type }) => type === 'Event').map(({ event }) => open(event))
        },
      })
    },
  }
}

/** An HTTP server on loopback. `handle` returns a status, or a status with headers and a body. */
export async function testServer(handle, port = 0) {
  const server = createServer(async (request, response) => {
    const [status, headers, body] = [await handle(await text(request), request)].flat()
    response.writeHead(status, headers).end(body)
  })
  await once(server.listen(port, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return Object.assign(server, {
    url: `http://127.0.0.1:${server.address().port}`,
    port: server.address().port,
  })
}

/** A node that passes requests on to `url`, and lets `alter` change the answers. */
export function tamperingNode(url, alter) {
  return testServer(async (body, request) => {
    const response = await fetch(url + request.url, body ? { method: 'POST', body } : {})
    const answer = await response.json()
    return [
      response.status,
      {},
      JSON.stringify((await alter(answer, request.url, body && JSON.parse(body))) ?? answer),
    ]
  })
}

/** A group whose every event closes a bundle. */
export const EACH = { schema: 'group', bundle: { size: 1 } }
