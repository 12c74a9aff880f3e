import { lstatSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { codeOf, messageOf, Refusal } from '../../core/refusal.ts'

export const unreadable = (path: string, cause: unknown): Refusal =>
  new Refusal('STORE_UNREADABLE', `cannot open ${path}: ${messageOf(cause)}`, { cause })

/** The names of LevelDB's files in a folder, which may be missing. */
export function filesIn(path: string): string[] {
  try {
    return readdirSync(path).filter((name) => /^(CURRENT|LOCK|LOG|MANIFEST-\d+|\d+\.(log|ldb))$/.test(name))
  } catch (error) {
    if (codeOf(error) === 'ENOENT' && !lstatSync(path, { throwIfNoEntry: false })) return []
    if (codeOf(error) === 'ENOENT')
      throw unreadable(path, new Error('it is a link to nothing; mount its disk'))
    throw unreadable(path, error)
  }
}

/** The numbers of the journals (`log`) or the tables (`ldb`), oldest first. */
export function numbersIn(path: string, kind: 'log' | 'ldb'): number[] {
  const names = filesIn(path).filter((name) => name.endsWith(`.${kind}`))
  return names.map((name) => Number.parseInt(name, 10)).sort((a, b) => a - b)
}

export const fileAt = (path: string, number: number, kind: 'log' | 'ldb'): string =>
  join(path, `${String(number).padStart(6, '0')}.${kind}`)
