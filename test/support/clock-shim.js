// Sets a process's wall clock off by the milliseconds in the file that CLOCK_FILE names. Its timers stay as they are.
import { readFileSync } from 'node:fs'

const { now } = Date
Date.now = () => now() + Number(readFileSync(process.env.CLOCK_FILE, 'utf8'))
