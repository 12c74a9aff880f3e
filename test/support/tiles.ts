import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'
import { utf8 } from '../../src/core/bytes.ts'
import { LogTree, RFC_6962 } from '../../src/core/log-tree.ts'
import { ATTESTATIONS } from '../../src/logs/attest/service.ts'
import { signCheckpoint } from '../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey, signingKey } from '../../src/logs/c2sp/rules/keys.ts'
import { formatRequest } from '../../src/logs/c2sp/rules/proofs.ts'
import { hashEntry } from '../../src/logs/c2sp/rules/tiles.ts'
import { statement } from './attestations.ts'
import { HOUR_MS, networkAt, testNode } from './nodes.ts'

export const textAt = async (url) => (await fetch(url)).text()
export const logText = (node, name) => textAt(`${node.url}/v1/transparency/${name}`)
export const vkeyOf = async (node) => (await logText(node, 'vkey')).trim()

export const keyFor = (role, n, name = `${role}.example/${n}`) =>
  signingKey(role, new Uint8Array(32).fill(n), name)

/** An HTTP server on loopback, until the test ends. */
export async function serve(handle) {
  const server = createServer(handle)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}

/** The plainest of static hosts: it takes a query for part of a file's name. */
export const hostFolder = (folder) =>
  serve(({ url }, response) =>
    readFile(folder + url).then(
      (bytes) => response.end(bytes),
      () => response.writeHead(404, { 'content-type': 'text/html' }).end('<h1>Not found</h1>'),
    ),
  )

export async function growTo(node, size) {
  const { log } = node.running(ATTESTATIONS)
  for (let had = log.root.tree_size; had < size; had = log.root.tree_size) {
    const rows = Array.from({ length: Math.min(4096, size - had) }, (_, i) => had + i + 1)
    await Promise.all(rows.map((n) => log.append(statement(n))))
  }
}

/** Someone else's log, held in memory. Those with one key and different `words` are forks of each other. */
export function otherLog(words = (i) => `entry ${i}`, key = keyFor('log', 1)) {
  const leaves = Array.from({ length: 64 }, (_, i) => hashEntry(utf8(words(i))))
  const tree = LogTree.of(RFC_6962, leaves)
  const noteAt = (size) => signCheckpoint(key, { size, root: tree.root(size) })
  const request = (old, size) =>
    formatRequest(old, old > 0 ? tree.consistencyPath(old, size) : [], noteAt(size))
  return { key, vkey: formatKey(key), tree, noteAt, request }
}

export async function submit({ url }, body) {
  const answer = await fetch(`${url}/v1/witness/add-checkpoint`, { method: 'POST', body })
  return { status: answer.status, type: answer.headers.get('content-type'), text: await answer.text() }
}

export async function witnessNode(witnessLogs, settings = {}) {
  const node = await testNode(networkAt(0, HOUR_MS), { witnessLogs, ...settings })
  const vkey = (await textAt(`${node.url}/v1/witness/vkey`)).trim()
  return { ...node, vkey, address: `${vkey}=${node.url}/v1/witness` }
}
