import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { chromium } from 'playwright-core'
import { onTestFinished } from 'vitest'
import { testServer } from './enclaves.ts'

const onPath = (name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))
const executablePath =
  process.env.CHROMIUM ?? ['chromium', 'chromium-browser', 'google-chrome'].flatMap(onPath).find(existsSync)

/** CI must have one. */
export const hasBrowser = Boolean(executablePath || process.env.CI)

export const launchBrowser = () =>
  chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })

/** An empty page on an origin of its own, which can import `joindag/enclave` as /enclave.js. */
export async function enclavePage() {
  const entry = fileURLToPath(new URL('../../dist/exports/enclave.js', import.meta.url))
  const { outputFiles } = await build({ entryPoints: [entry], bundle: true, write: false, format: 'esm' })
  const site = await testServer((_, request) =>
    request.url === '/enclave.js'
      ? [200, { 'content-type': 'text/javascript' }, outputFiles[0].text]
      : [200, { 'content-type': 'text/html' }, '<p>'],
  )
  const browser = await launchBrowser()
  onTestFinished(() => browser.close())
  const page = await browser.newPage()
  await page.goto(site.url)
  return page
}
