import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import { onTestFinished, vi } from 'vitest'

export const errorPage = (status) => [status, `<html><h1>Error ${status}</h1></html>`]

/**
 * A reverse proxy on loopback, which a test steers by its fields. `answer(url)` may give a status and a body in the
 * node's place, or 'never'. `freeze` lets no more bytes through the streams and sockets that are open.
 */
export async function gatewayTo(target) {
  const passages = new Set()
  const gateway = { target, answer: () => undefined, passesUpgrade: true, upgrades: 0, sent: '' }
  function pass(from, to) {
    const passage = { from, to }
    passages.add(passage)
    from.on('error', () => {}).on('close', () => passages.delete(passage) && to.destroy())
    from.pipe(to)
  }
  const server = createServer((asked, response) => {
    const send = ([status, body]) => response.writeHead(status).end(body)
    const own = gateway.answer(asked.url)
    if (own) return own === 'never' || send(own)
    const headers = { ...asked.headers, 'x-forwarded-for': '192.0.2.1' }
    const onward = request(gateway.target + asked.url, { method: asked.method, headers, agent: false })
    onward.on('error', () => response.headersSent || send(errorPage(502)))
    asked.pipe(onward).on('response', (answer) => {
      response.writeHead(answer.statusCode, answer.headers)
      if (asked.url === '/v1/events') pass(answer, response)
      else answer.pipe(response)
    })
  })
  const sockets = new Set()
  server.on('upgrade', ({ url, headers }, near) => {
    gateway.upgrades++
    const far = connect(Number(new URL(gateway.target).port), '127.0.0.1')
    const kept = Object.entries(headers).filter(([name]) => gateway.passesUpgrade || name !== 'upgrade')
    far.write(`GET ${url} HTTP/1.1\r\n${kept.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`)
    sockets.add(near).add(far)
    pass(near, far)
    pass(far, near)
    far.on('data', (bytes) => {
      gateway.sent += bytes
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close().closeAllConnections()
    for (const socket of sockets) socket.destroy()
  })
  return Object.assign(gateway, {
    url: `http://127.0.0.1:${server.address().port}`,
    freeze() {
      for (const { from, to } of passages) from.unpipe(to)
      passages.clear()
    },
    /** Keeps the node's present answer for a path, and gives it from now on. */
    async cache(path, { ignoresQuery = false } = {}) {
      const [body, next] = [await (await fetch(gateway.target + path)).text(), gateway.answer]
      const keyOf = (url) => (ignoresQuery ? url.split('?')[0] : url)
      gateway.answer = (url) => (keyOf(url) === keyOf(path) ? [200, body] : next(url))
    },
  })
}

/** Until the test ends or calls the result, a timer of one of these lengths runs fifty times as fast. */
export function hurry(name, ...lengthsMs) {
  const real = globalThis[name]
  const spy = vi
    .spyOn(globalThis, name)
    .mockImplementation((job, ms, ...rest) => real(job, lengthsMs.includes(ms) ? ms / 50 : ms, ...rest))
  const restore = () => spy.mockRestore()
  onTestFinished(restore)
  return restore
}
