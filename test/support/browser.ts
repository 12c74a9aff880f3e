import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

const onPath = (name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))
const executablePath =
  process.env.CHROMIUM ?? ['chromium', 'chromium-browser', 'google-chrome'].flatMap(onPath).find(existsSync)

/** CI must have one. */
export const hasBrowser = Boolean(executablePath || process.env.CI)

export const launchBrowser = () =>
  chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
