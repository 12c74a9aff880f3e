import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { launchBrowser } from './browser.ts'

/** Keeps a browser for the tests of one suite, and returns how they open the explorer. */
export function explorer() {
  let browser
  beforeAll(async () => {
    browser = await launchBrowser()
  })
  afterAll(() => browser?.close())

  /** A page that fails the test if it logs an error, or loads anything from elsewhere. */
  async function visit(node, view, options = {}) {
    const context = await browser.newContext(options)
    const page = await context.newPage()
    const faults = []
    page.on('pageerror', (error) => faults.push(error.message))
    // The browser also logs the answers that mean "mine again", "no such delta", "not certified yet" and "not anchored yet".
    const isExpected = ({ url }) => /\/v1\/(deltas|certificate|transparency\/anchor)/.test(url)
    page.on(
      'console',
      (message) =>
        message.type() === 'error' && !isExpected(message.location()) && faults.push(message.text()),
    )
    page.on('request', (request) => request.url().startsWith(node.url) || faults.push(request.url()))
    onTestFinished(async () => {
      await context.close()
      expect(faults).toEqual([])
    })
    await page.goto(`${node.url}/#${view}`)
    return page
  }

  return visit
}
