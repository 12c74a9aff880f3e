// The feed, the search box, and the pages that they lead to.
import { describe, expect, test } from 'vitest'
import { nameOp } from '../../src/client/files/reading.ts'
import { encodeOp } from '../../src/client/ops.ts'
import { toHex } from '../../src/core/bytes.ts'
import { noteOf } from '../../src/protocol/notaries/vote.ts'
import { hasBrowser } from '../support/browser.ts'
import { alice, logOp, op, signerOf, TestChain } from '../support/chain.ts'
import { explorer } from '../support/explorer.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { builtBy, certificateBy, dirCertified, keyOf, notariesOf, quiet, setOf } from '../support/notaries.ts'

const CID = 'bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354'
const MARKUP = '<img src=x>'
const textOf = (page) => page.locator('main').innerText()

/** Epochs 12 and 16 have a write each, and a handover at 13 replaces notary a by e. All up to 15 is certified. */
async function notarised() {
  const chain = builtBy('b', [MARKUP, null, null, null, 'second'], quiet)
  const certificates = [
    certificateBy('abc', setOf('abcd', 12), chain.epochs[13], { next: 'bcde' }),
    certificateBy('bce', setOf('bcde', 14), chain.epochs[15]),
  ]
  const config = { ...networkAt(17, HOUR_MS), notaries: notariesOf('abcd', 12) }
  return {
    chain,
    certificates,
    node: await testNode(config, { dataDir: await dirCertified(chain, certificates) }),
  }
}

async function search(page, query) {
  await page.getByLabel('Search').fill(query)
  await page.keyboard.press('Enter')
}

describe.skipIf(!hasBrowser)("the explorer's pages, in Chromium", () => {
  const visit = explorer()

  test('the feed folds empty epochs, shows a write as it comes, and calls final only what is certified', async () => {
    const { node, chain } = await notarised()
    const page = await visit(node, '')
    await page.getByText('3 empty epochs').waitFor()
    await node.client.submit(chain.mine([logOp('third')]).bytes)
    await page.getByText('"third"').waitFor()
    expect(await page.locator('.badge').allInnerTexts()).toEqual(['pending', 'included', '✓ final'])
    expect(await page.locator('.op bdi').allInnerTexts()).toEqual(['"third"', '"second"', `"${MARKUP}"`])
    expect([await page.locator('main img').count(), await page.locator('main time').count()]).toEqual([0, 2])
  })

  test('a certificate without a quorum, or a write that the chain lacks, is flagged and not shown', async () => {
    const { node, chain } = await notarised()
    const page = await visit(node, 'write')
    const short = noteOf(certificateBy('bc', setOf('bcde', 14), chain.epochs[16]))
    await page.route('**/v1/certificate*', (route) => route.fulfill({ body: short }))
    for (const view of ['feed', 'notaries', 'epochs/12', `key/${toHex(logOp('').key)}`]) {
      await page.goto(`${node.url}/#${view}`)
      await page.getByRole('alert').filter({ hasText: 'a quorum is 3' }).first().waitFor()
      expect(await textOf(page), view).not.toContain('✓')
    }
    await page.unrouteAll({ behavior: 'wait' })
    const epochs = [{ epoch: 12, status: 'final', deltas: [toHex(quiet.mine([logOp('forged')]).bytes)] }]
    await page.route('**/v1/feed', (route) => route.fulfill({ json: { pending: [], epochs, older: null } }))
    await page.goto(`${node.url}/#feed`)
    await page.reload()
    await page.getByRole('alert').filter({ hasText: 'does not include' }).waitFor()
    expect(await textOf(page)).not.toContain('forged')
  })

  test('one box finds an epoch, a delta, a key, a name, a writer and a notary, each at a link that can be shared', async () => {
    const { node, chain } = await notarised()
    const page = await visit(node, '', { viewport: { width: 340, height: 700 } })
    for (const [query, address, landmark] of [
      ['12', '#epochs/12', '3 of the 4 notaries certified epoch 13'],
      [toHex(chain.epochs[12].deltaIds[0]), '#delta/', "checked the notaries' certificate"],
      [` 0x${toHex(logOp('').key).toUpperCase()} `, '#key/', 'present, with 2 records'],
      [toHex(alice.publicKey), '#writer/', '"second"'],
      ['test/chat', '#key/', 'Key log test chat'],
      [keyOf('e'), '#notaries/', 'from epoch 14'],
      ['log test chat', '#key/', 'Key log test chat'],
      [keyOf('a'), '#notaries/', 'from epoch 12 to 13'],
      ['99', '#search/', 'has not begun'],
      ['ab'.repeat(32), '#search/', 'Prove that the key is absent'],
      [`${MARKUP} %`, '#search/', `Nothing found for "${MARKUP} %"`],
    ]) {
      await search(page, query)
      await page.getByText(landmark).first().waitFor()
      expect(page.url()).toContain(address)
      const stranger = await visit(node, page.url().split('#')[1])
      await stranger.getByText(landmark).first().waitFor()
      await stranger.close()
      const outside = await page
        .locator('body *')
        .evaluateAll((all) => all.filter((each) => each.getBoundingClientRect().right > 340).length)
      expect(outside, query).toBe(0)
    }
    await page.getByRole('link', { name: 'Notaries', exact: true }).click()
    await page.getByRole('heading', { name: 'Handovers' }).waitFor()
    expect(await page.locator('tbody tr').allInnerTexts()).toHaveLength(5)
  })

  test('a name that several keys have lists them, and a published file is found by its name alone', async () => {
    const chain = TestChain.quiet()
    chain.add([
      chain.mine([op('keep', { objId: 'home' })]),
      chain.mine([encodeOp(nameOp('home', CID), alice.publicKey)]),
    ])
    const page = await visit(await testNode(networkAt(13, HOUR_MS), { chain }), 'search/home')
    await page.getByRole('link', { name: /keep home/ }).waitFor()
    await page.getByRole('link', { name: /ptr files home/ }).click()
    await page.getByText(CID).waitFor()
  })

  test("the pages of the feed and of a key's history give every write once", async () => {
    const chain = TestChain.quiet()
    const items = []
    for (const size of [1, 30, 3, 12, 12, 12])
      chain.add(
        Array.from({ length: size }, () =>
          chain.mine([logOp(`n${items.push(`"n${items.length + 1}"`)}`)], { signer: signerOf('w') }),
        ),
      )
    const node = await testNode(networkAt(18, HOUR_MS), { chain })
    for (const view of ['feed', `key/${toHex(logOp('').key)}`]) {
      const page = await visit(node, view)
      const seen = []
      for (let hasMore = true; hasMore; ) {
        await expect
          .poll(
            async () => (await page.locator('.op bdi').allInnerTexts()).some((item) => !seen.includes(item)),
            { timeout: 60_000 },
          )
          .toBe(true)
        seen.push(...(await page.locator('.op bdi').allInnerTexts()))
        const older = page.getByRole('link', { name: 'Older writes' })
        hasMore = (await older.count()) > 0
        if (hasMore) await older.click()
      }
      expect(seen.sort(), view).toEqual(items.toSorted())
    }
  })
})
