import { describe, expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { prove } from '../../src/core/sparse-tree/read.ts'
import { connectEnclaves } from '../../src/exports/enclave.ts'
import { encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { attestNode, statement } from '../support/attestations.ts'
import { hasBrowser } from '../support/browser.ts'
import { logOp, op, TestChain } from '../support/chain.ts'
import { EACH, owner } from '../support/enclaves.ts'
import { explorer } from '../support/explorer.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'

describe.skipIf(!hasBrowser)('the explorer, in Chromium (found on PATH, or by the variable CHROMIUM)', () => {
  const visit = explorer()

  test("an agent's history and the anchored heads are verified in the page", async () => {
    const node = await attestNode({ enclaveApi: '127.0.0.1:0' })
    const agent_id = '<img src=x>'
    for (const n of [1, 2]) await node.log.append(statement(n, { agent_id }))
    await node.log.get(agent_id, { anchored: true })
    const chat = await (await connectEnclaves(node.enclaves.address)).create(owner, EACH)
    const page = await visit(node, 'agents')
    await page.getByLabel('agent id').fill(agent_id)
    await page.keyboard.press('Enter')
    await page
      .getByRole('link', { name: /✓ epoch/ })
      .nth(1)
      .waitFor()
    expect(await page.getByText('✓ verified').count()).toBe(2)
    await page.getByRole('link', { name: 'Anchors' }).click()
    await page.getByRole('row', { name: new RegExp(`${chat.id}.*✓ epoch`) }).waitFor()
  })

  test('a write made in the page by keyboard is included and verified, and its markup stays text', async () => {
    const node = await testNode(networkAt(12, 500), { chain: TestChain.quiet(), builder: true })
    const page = await visit(node, 'write')
    const item = '<script>document.title=1</script><img src=x>'
    await page.getByLabel('item').focus()
    await page.keyboard.type(item)
    await page.keyboard.press('Enter')
    await page.getByText('Verified in this browser: present, with 1 record').waitFor()
    expect(await page.locator('main').innerText()).toContain(item)

    await page.getByRole('link', { name: /^epoch \d+$/ }).press('Enter')
    await page.getByRole('button', { name: /^log delta/ }).press('Enter')
    await page.getByRole('cell', { name: 'won' }).waitFor()
    expect(await page.locator('main').innerText()).toContain(item)
    expect([await page.locator('main script, main img').count(), await page.title()]).toEqual([
      0,
      'joindag explorer',
    ])
  })

  test('a chosen delta stays open as its epoch enters and leaves the latest ones', async () => {
    const chain = TestChain.quiet()
    chain.write('kept')
    const page = await visit(await testNode(networkAt(13, HOUR_MS), { chain }), 'read')
    let isListed = false
    let heads = 0
    await page.route('**/v1/epochs', (route) => (isListed ? route.continue() : route.fulfill({ json: [] })))
    // The page asks for the list whenever the head changes.
    await page.route('**/v1/status', async (route) => {
      const json = await (await route.fetch()).json()
      json.head.id = String(++heads).padStart(64, '0')
      await route.fulfill({ json })
    })
    await page.goto(page.url().replace('#read', '#epochs/12'))
    await page.reload()
    const box = page.getByRole('button', { name: /^log delta/ })
    await box.press('Enter')
    for (const next of [true, false]) {
      const before = await box.elementHandle()
      isListed = next
      await page.waitForFunction((element) => !element.isConnected, before)
      expect(await page.locator('main').innerText()).toContain('kept')
      expect(await box.getAttribute('aria-pressed')).toBe('true')
    }
    await page.unrouteAll({ behavior: 'wait' })
  })

  test('a tampered answer is flagged, and none of it is shown', async () => {
    const chain = TestChain.quiet()
    const forged = chain.fork()
    chain.write('true')
    forged.write('false')
    const page = await visit(await testNode(networkAt(13, HOUR_MS), { chain }), 'read')
    const read = () => page.getByRole('button', { name: 'Read and verify' }).click()
    await page.getByLabel('scope').fill('test')
    await read()
    await page.getByText('"true"').waitFor()

    const proof = toHex(encodeMultiproof(prove(forged.tree, [logOp('').key])))
    for (const [root, caught] of [
      [chain.head.root, /does not lead to the root/],
      [forged.head.root, /not that of the epoch's checkpoint/],
    ]) {
      await page.route('**/v1/proofs', (route) =>
        route.fulfill({ json: { epoch: 12, root: toHex(root), proof } }),
      )
      await read()
      await page.getByRole('alert').filter({ hasText: caught }).waitFor()
      expect(await page.locator('main').innerText()).not.toMatch(/"false"|Verified/)
    }
  })

  test('every view fits a phone, in dark mode, and the graph has an edge for each included parent', async () => {
    const chain = TestChain.quiet()
    const first = chain.mine([logOp('a')], { parents: [new Uint8Array(32)] })
    const second = chain.mine([op('keep', { objId: 'o' })], { parents: [first.id] })
    chain.add([first, second, chain.mine([logOp('c')], { parents: [first.id, second.id] })])
    const config = networkAt(13, HOUR_MS)
    const other = await testNode(config, { chain })
    const node = await testNode(config, { chain, peers: [other.address] })
    const page = await visit(node, 'epochs', { viewport: { width: 340, height: 700 }, colorScheme: 'dark' })
    const views = {
      epochs: '.delta',
      [`read/${toHex(first.ops[0].key)}`]: '.good',
      write: 'form',
      network: `text="${other.address}"`,
    }
    for (const [view, landmark] of Object.entries(views)) {
      await page.goto(`${node.url}/#${view}`)
      await page.locator(landmark).first().waitFor()
      expect(await page.evaluate(() => document.documentElement.scrollWidth), view).toBe(340)
      if (view === 'epochs') expect(await page.locator('.edge').count()).toBe(3)
    }
    expect(await page.locator('polyline').count()).toBe(6)
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe('rgb(17, 20, 26)')
  })
})
