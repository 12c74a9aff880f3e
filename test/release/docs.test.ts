// Runs the README's and the guides' shell and JavaScript blocks as they are written, but for their ports.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { BUNDLED_MAIN, MAIN } from '../support/bundle.ts'
import { launch } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const PAGES = [
  'README.md',
  ...readdirSync(`${ROOT}docs`).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
]
const textOf = (page) => readFileSync(ROOT + page, 'utf8')
const blocksOf = (page) => [...textOf(page).matchAll(/^```(sh|js)\n([\s\S]*?)^```/gm)]

/** These need no devnet, which would only take their CPU. */
const ALONE = ['docs/adversaries.md', 'docs/evidence.md', 'docs/simulator.md', 'docs/transparency.md']

/** What some pages must print, beyond every command succeeding. */
const SHOWS = {
  'README.md': [/Saved \d+ files, .* as verified/, /"hello, world"/],
  'docs/tutorial.md': [
    /: Card payments are failing\nepoch \d+: Fixed: a certificate had expired\n(?!epoch)/,
    /search is back/,
    /Refunds are on their way/,
  ],
  'docs/enclaves.md': [/is sound: 3 events/, /^hello$/m],
  'docs/history.md': [/aux "the second"/],
  'docs/files.md': [/Saved 1 file, 15 B, as copy/, /Remember the milk/],
  'docs/library.md': [/Verified \d+ file/],
  'docs/transparency.md': [/cosigned +by witness.example.net/, /Row 1: agent-7[^\n]*\n1 row, root/],
  'docs/overlay.md': [/it includes that delta/],
  'docs/evidence.md': [
    /claim \(Fact\) +you have event/,
    /from the file calendar.ics/,
    /\(Stale, invalid\)/,
    /Synced with/,
    /\[Hint\] you prefer: tea/,
  ],
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** `npm start`, with short epochs and ports of its own. */
async function devnetIn(cwd) {
  const devnet = launch(['devnet', '--notaries', 4, '--api', '0', '--epoch-ms', 500, '--json'], {
    cwd,
    main: MAIN,
  })
  const { peers, enclaveApi } = JSON.parse(await until(() => /^.*\n/.exec(devnet.stdout)?.[0]))
  return { devnet, addresses: { 7700: peers[0].api, 7702: peers[2].api, 7800: enclaveApi } }
}

/** A program is run at once, unless its first line says where to save it. */
function commandFor(program) {
  const name = /^\/\/ Save this as (\S+)/.exec(program)?.[1]
  return name ? `cat > ${name}` : 'node --input-type=module'
}

async function runPage(page, cwd, addresses) {
  const steps = blocksOf(page).map(([, language, text]) =>
    language === 'js'
      ? `${commandFor(text)} <<'END'\n${text}END\n`
      : text.replace(/^npm (start|test) .*\n/gm, ''),
  )
  const main = page === 'README.md' ? MAIN : BUNDLED_MAIN
  let script = steps.join('').replaceAll('0.0.0.0', '127.0.0.1').replaceAll('npx joindag', `node ${main}`)
  script = script.replace(/^npm run test:full .*\n/m, '')
  for (const port of new Set(script.match(/\b7[789]\d\d\b/g)))
    script = script.replace(
      new RegExp(`\\b${port}\\b`, 'g'),
      addresses[port]?.split(':')[1] ?? (await freePort()),
    )
  const defaults = script.includes(' run --data-dir')
    ? {}
    : { JOINDAG_API: addresses[7700], JOINDAG_ENCLAVE_API: addresses[7800] }
  const path = join(scratchDir(), 'page.sh')
  // A job that Bash has only just forked can miss a signal, so it is sent again.
  const endJobs = 'while kill $(jobs -pr) 2>/dev/null; do sleep 1; done; wait'
  writeFileSync(path, `trap '${endJobs}' EXIT\nset -e\n${script}`)
  const shell = spawn('bash', [path], {
    cwd,
    detached: true,
    env: { PATH: process.env.PATH, HOME: scratchDir(), ...defaults },
  })
  onTestFinished(() => shell.exitCode === null && process.kill(-shell.pid, 'SIGKILL'))
  let output = ''
  for (const stream of [shell.stdout, shell.stderr])
    stream.on('data', (text) => {
      output += text
    })
  expect((await once(shell, 'close'))[0], `${page}:\n${output.slice(-2000)}`).toBe(0)
  for (const pattern of SHOWS[page] ?? []) expect(output).toMatch(pattern)
}

test('every command and program in the README and the guides works', { timeout: 480_000 }, async () => {
  const cwd = scratchDir()
  for (const folder of ['examples', 'simulations'])
    cpSync(ROOT + folder, join(cwd, folder), { recursive: true })
  mkdirSync(`${cwd}/node_modules`)
  symlinkSync(ROOT, `${cwd}/node_modules/joindag`)
  writeFileSync(`${cwd}/package.json`, '{"type": "module"}')
  const { devnet, addresses } = await devnetIn(cwd)
  for (const page of PAGES.filter((name) => blocksOf(name).length > 0 && !ALONE.includes(name)))
    await runPage(page, cwd, addresses)
  await devnet.end('SIGINT')
  for (const page of ALONE) await runPage(page, cwd, addresses)
})

test('every link between the pages leads to a file that the package has too, and to a heading in it', () => {
  const packed = ['README.md', 'LICENSE', ...JSON.parse(textOf('package.json')).files]
  for (const page of [...PAGES, 'vectors/README.md']) {
    for (const [link, path, heading] of textOf(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page
      expect(existsSync(ROOT + target), `${page}: ${link}`).toBe(true)
      expect(
        packed.some((name) => `${target}/`.startsWith(`${name}/`)),
        `${page}: ${link} is not in the package`,
      ).toBe(true)
      const headings =
        heading &&
        textOf(target)
          .match(/^#+ .*/gm)
          .map((line) =>
            line
              .toLowerCase()
              .replace(/^#+ |[^\w -]/g, '')
              .replaceAll(' ', '-'),
          )
      if (heading) expect(headings, `${page}: ${link}`).toContain(heading)
    }
  }
})
