import { type Logger, pino } from 'pino'
import { printable } from '../runtime/printable.ts'
import type { Settings } from './settings.ts'

export type { Logger }

function asText(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line)
  const pairs = Object.entries(fields).map(
    ([name, value]) => `${name}=${/^[\w./:,-]+$/.test(String(value)) ? value : JSON.stringify(value)}`,
  )
  return [time.slice(11, 23), level.toUpperCase().padEnd(5), msg, ...pairs].join(' ')
}

/** One event a line on stderr: JSON for machines, or text for a terminal. */
export function createLog({ logLevel, logFormat }: Pick<Settings, 'logLevel' | 'logFormat'>): Logger {
  const isText = logFormat === 'text' || (logFormat === 'auto' && process.stderr.isTTY)
  return pino(
    {
      level: logLevel,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => process.stderr.write(`${printable(isText ? asText(line) : line.trimEnd())}\n`) },
  )
}
