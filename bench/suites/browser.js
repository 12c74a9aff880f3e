import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { gzipSync } from 'node:zlib'
import { chromium } from 'playwright-core'
import { connect, createSigner } from '../../dist/exports/client.js'
import { row, scratchDir } from '../measure.js'
import { MAIN, until } from '../processes.js'

const fileOf = (name) => readFileSync(new URL(`../../examples/web/${name}`, import.meta.url))
const TYPES = { html: 'text/html', js: 'text/javascript' }

/** From the start of the navigation, in a new profile with nothing stored, until the page shows the message. */
async function firstValueMs(browser, url) {
  const page = await browser.newPage()
  await page.addInitScript(() => {
    globalThis.shown = new Promise((resolve) => {
      const look = () => document.querySelector('#messages li') && resolve(performance.now())
      new MutationObserver(look).observe(document, { childList: true, subtree: true })
    })
  })
  await page.goto(url)
  const ms = await page.evaluate(() => globalThis.shown)
  await page.close()
  return ms
}

export async function run() {
  const args = ['devnet', '--notaries', '4', '--api', '0', '--data-dir', scratchDir(), '--json']
  const devnet = spawn(process.execPath, [MAIN, ...args], { stdio: ['ignore', 'pipe', 'ignore'] })
  process.on('exit', () => devnet.kill())
  let output = ''
  devnet.stdout.on('data', (text) => {
    output += text
  })
  await until(() => output.includes('\n'))
  const { api } = JSON.parse(output.split('\n')[0]).peers[0]
  const message = { tag: 'log', scope: 'demo', topic: 'chat', item: 'hello' }
  await connect(api).put(message, { signer: createSigner(), wait: 'final' })

  const site = createServer((request, response) => {
    const [, name, type] = /^\/(\w+\.(\w+))/.exec(request.url)
    response.writeHead(200, { 'content-type': TYPES[type] }).end(fileOf(name))
  })
  await once(site.listen(0, '127.0.0.1').unref(), 'listening')
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' })
  const url = `http://127.0.0.1:${site.address().port}/index.html?network=http://${api}/v1/network`
  const samples = []
  for (let i = 0; i < 21; i++) samples.push(await firstValueMs(browser, url))
  await browser.close()
  devnet.kill()
  return [
    row("The example page's first verified value", samples, 'ms', { atMost: 1000 }),
    row('Its library, gzipped', [gzipSync(fileOf('joindag.js')).length / 1000], 'kB', { atMost: 250 }),
  ]
}
