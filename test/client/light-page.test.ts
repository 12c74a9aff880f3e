// The light client in a real browser: the example page, and the library in a worker.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test } from 'vitest'
import { isWebSocket } from '../../src/net/address.ts'
import { fieldsOfNetwork } from '../../src/net/network-text.ts'
import { hasBrowser, launchBrowser } from '../support/browser.ts'
import { op, TestChain } from '../support/chain.ts'
import { testServer } from '../support/enclaves.ts'
import { withHistory } from '../support/history.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { json, launch, networkFile } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { honestly, testPeer } from '../support/test-peer.ts'
import { folderWith } from '../support/trees.ts'

const FOLDER = fileURLToPath(new URL('../../examples/web/', import.meta.url))
const ON_WEBSOCKET = { listen: ['/ip4/127.0.0.1/tcp/0/ws'] }
const TYPES = { html: 'text/html', js: 'text/javascript' }

async function newPage() {
  const browser = await launchBrowser()
  onTestFinished(() => browser.close())
  const page = await browser.newPage()
  // As with `until`, the limit only ends a hung test.
  page.setDefaultTimeout(60_000)
  const errors = []
  page.on('pageerror', (error) => errors.push(error.message))
  onTestFinished(() => expect(errors).toEqual([]))
  return page
}

/** A static host with the example's files, and any others. */
async function siteWith(more = {}) {
  const files = Object.fromEntries(
    ['index.html', 'board.js', 'joindag.js'].map((name) => [name, readFileSync(FOLDER + name)]),
  )
  const { url } = await testServer((_, request) => {
    const name = new URL(request.url, 'http://site').pathname.slice(1)
    const body = { ...files, ...more }[name]
    return body ? [200, { 'content-type': TYPES[name.split('.')[1]] ?? 'text/plain' }, body] : [404, {}, '']
  })
  return url
}

function chainWith(item) {
  const chain = TestChain.quiet()
  chain.add([chain.mine([op('log', { scope: 'demo', topic: 'chat', item })])])
  return chain
}

const messagesOn = (page) => page.locator('#messages li').allTextContents()

test("the page's copy of the library is under 250 kB gzipped", () => {
  expect(gzipSync(readFileSync(`${FOLDER}joindag.js`)).length).toBeLessThan(250_000)
})

test('that copy is ASCII, so it means the same whatever character set a page assumes', () => {
  expect(readFileSync(`${FOLDER}joindag.js`, 'utf8').match(/[^\0-\x7f]/g)).toBeNull()
})

describe.skipIf(!hasBrowser)('in Chromium', () => {
  test('the example writes to a devnet with notaries, and shows the verified value, from a site or a file', async () => {
    const devnet = launch(['devnet', '--notaries', 4, '--api', '0', '--epoch-ms', 1000, '--json'])
    const { peers } = JSON.parse(await until(() => /^.*\n/.exec(devnet.stdout)?.[0]))
    await until(() => devnet.stdout.includes('"certificate"'))
    const query = `?network=http://${peers[0].api}/v1/network&peer=${peers[3].webSocket}`
    const page = await newPage()
    await page.goto(`${await siteWith()}/index.html${query}`)
    await page.getByText('Verified against root').waitFor()
    await page.getByLabel('Message').fill('<b>hello</b>')
    await page.getByRole('button').click()
    await page.getByText('Proved to be included').waitFor()
    await until(async () => (await messagesOn(page)).includes('<b>hello</b>'))

    await page.goto(`file://${FOLDER}index.html${query}`)
    await until(async () => (await messagesOn(page)).includes('<b>hello</b>'))
  })

  test('the example says that a network has stalled, and shows its messages once it goes on', async () => {
    const [chain, config] = [chainWith('waited for'), networkAt(60, 1000)]
    const stalled = await testNode(config, { chain, ...ON_WEBSOCKET })
    const site = await siteWith({ 'network.yaml': readFileSync(await networkFile(config)) })
    const page = await newPage()
    await page.goto(`${site}/index.html?network=network.yaml&peer=${stalled.address}`)
    await page.getByText(/Nothing is verified: .* s old/).waitFor()
    await testNode(config, { chain, builder: true, peers: [stalled.address] })
    await until(async () => (await messagesOn(page)).length > 0)
    expect(await messagesOn(page)).toEqual(['waited for'])
  })

  test('the example catches a peer with a false proof, and shows nothing until an honest one proves it', async () => {
    const [truth, forged] = [chainWith('true'), chainWith('forged')]
    const config = networkAt(13, HOUR_MS)
    const lie = (message) =>
      message.type === 'proof'
        ? honestly(forged, { ...message, transcript: forged.head.transcript })
        : honestly(truth, message)
    const liar = await withHistory(await testPeer(lie, ON_WEBSOCKET), () => truth)
    const site = await siteWith({ 'network.yaml': readFileSync(await networkFile(config)) })
    const page = await newPage()
    await page.goto(`${site}/index.html?network=network.yaml&peer=${liar.address}`)
    await page.getByText(/Nothing is verified: .*false proof/).waitFor()
    expect(await messagesOn(page)).toEqual([])

    // The honest peer proves nothing until the liar has been asked, so the liar is surely heard.
    const asked = () => liar.asked.filter(({ type }) => type === 'proof').length
    const slow = async (message) => {
      if (message.type === 'proof') await until(() => asked() > 1)
      return honestly(truth, message)
    }
    const honest = await withHistory(await testPeer(slow, ON_WEBSOCKET), () => truth)
    await page.goto(`${page.url()}&peer=${honest.address}`)
    await page.locator('#warnings').getByText(`peer ${liar.id}: it sent a false proof`).waitFor()
    await until(async () => (await messagesOn(page)).length > 0)
    expect(await messagesOn(page)).toEqual(['true'])
  })

  test('a page reads a history, and a published file by its name', async () => {
    const node = await testNode(networkAt(12, 500), {
      chain: TestChain.quiet(),
      builder: true,
      ...ON_WEBSOCKET,
    })
    const folder = folderWith({ 'docs/a.txt': 'é'.repeat(600_000) })
    const { writer } = await json(['publish', folder, '--name', 'site', '--data-dir', node.dataDir])
    const page = await newPage()
    await page.goto(`${await siteWith({ 'bare.html': '<script src="joindag.js"></script>' })}/bare.html`)
    const read = await page.evaluate(
      async ([text, key]) => {
        const { LightClient, readFile, resolveName } = globalThis.joindag
        const client = await LightClient.open({ network: text })
        const [pieces, tags] = [[], []]
        for await (const { tag } of client.history(null, { writer: key })) tags.push(tag)
        for await (const piece of readFile(
          client,
          `${(await resolveName(client, 'site', key)).cid}/docs/a.txt`,
        ))
          pieces.push(piece)
        return { tags, text: await new Blob(pieces).text() }
      },
      [await (await fetch(`${node.url}/v1/network`)).text(), writer],
    )
    expect(read).toEqual({ tags: ['ptr'], text: 'é'.repeat(600_000) })
  })

  test('a worker keeps its heads in IndexedDB without being closed, and a damaged record is fetched again', async () => {
    const config = networkAt(13, HOUR_MS)
    const node = await testNode(config, { chain: chainWith('kept'), ...ON_WEBSOCKET })
    expect(isWebSocket(node.address)).toBe(true)
    const worker = `importScripts('joindag.js')
      onmessage = async ({ data: network }) => {
        const warnings = []
        const client = await joindag.LightClient.open({ network, onWarning: (text) => warnings.push(text) })
        postMessage({ ...(await client.sync()), warnings })
      }`
    const page = await newPage()
    await page.goto(`${await siteWith({ 'worker.js': worker, 'empty.html': '<p>' })}/empty.html`)
    const sync = (network) =>
      page.evaluate(
        (text) => {
          const running = new Worker('worker.js')
          running.postMessage(text)
          return new Promise((resolve) => running.addEventListener('message', ({ data }) => resolve(data)))
        },
        JSON.stringify(fieldsOfNetwork({ ...network, bootstrap: [node.address] })),
      )
    const stored = (change) =>
      page.evaluate(async (isDamaged) => {
        const done = (request) =>
          new Promise((resolve) => request.addEventListener('success', () => resolve(request.result)))
        const heads = (await done(indexedDB.open('joindag')))
          .transaction('heads', 'readwrite')
          .objectStore('heads')
        const kept = await done(heads.get('test'))
        if (isDamaged) await done(heads.put({ ...kept, bytes: kept.bytes.with(40, ~kept.bytes[40]) }, 'test'))
        return kept
      }, change === 'damage')

    expect(await sync(config)).toMatchObject({ epoch: 12, verifiedEpochs: 13, warnings: [] })
    await until(() => stored())
    expect(await sync(config)).toMatchObject({ epoch: 12, verifiedEpochs: 0 })
    await stored('damage')
    expect(await sync(config)).toMatchObject({
      verifiedEpochs: 13,
      warnings: [expect.stringContaining('is damaged')],
    })
    // A devnet that has started afresh has the old one's name.
    const afresh = { ...config, schedule: { ...config.schedule, opensAtMs: config.schedule.opensAtMs - 1 } }
    expect(await sync(afresh)).toMatchObject({ verifiedEpochs: 13, warnings: [] })
  })

  test('the page says what to do when it has no WebSocket address, or may not read the network file', async () => {
    const node = await testNode(networkAt(0, HOUR_MS))
    const site = await siteWith({ 'network.yaml': await (await fetch(`${node.url}/v1/network`)).text() })
    const page = await newPage()
    await page.goto(`${site}/index.html?network=network.yaml`)
    await page.getByText('a browser can call only an address with /ws or /wss').waitFor()
    await page.goto(`${site}/index.html?network=${node.url}/v1/network`)
    await page.getByText('--api-origin').waitFor()
  })
})
