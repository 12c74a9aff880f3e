// LevelDB takes a journal that was cut short for one that a crash interrupted, and opens at an earlier state. A
// watermark tells the two apart. It lies beside the store's folder, so it also shows that a lost folder once existed.
import {
  closeSync,
  constants,
  openSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs'
import { resolve } from 'node:path'
import { utf8 } from '../../core/bytes.ts'
import { crc32c } from './checksum.ts'
import { fileAt, numbersIn } from './folder.ts'

/** This many bytes of this journal are known to have reached the disk. */
export interface Mark {
  journal: number
  bytes: number
}

export const markPath = (path: string): string => `${resolve(path)}.watermark`

/** It always has one length, so that each overwrites the last. */
function textOf({ journal, bytes }: Mark): string {
  const text = [journal, bytes].map((number) => String(number).padStart(15, '0')).join(' ')
  return `${text} ${(crc32c(utf8(text)) >>> 0).toString(16).padStart(8, '0')}\n`
}

/** Null if it is missing or garbled. That is no damage: it is never synced, so a power cut can leave it so. */
export function readMark(path: string): Mark | null {
  try {
    const text = readFileSync(markPath(path), 'latin1')
    const [journal = 0, bytes = 0] = text.split(' ').map(Number)
    return text.startsWith(textOf({ journal, bytes })) ? { journal, bytes } : null
  } catch {
    return null
  }
}

/** Journal 0 says that the store is being made, and so may rightly be empty. */
export function markAsNew(path: string): void {
  // On a full disk this fails, and an empty watermark would then tell of a store that never was.
  writeFileSync(`${markPath(path)}.new`, textOf({ journal: 0, bytes: 0 }), { flush: true })
  renameSync(`${markPath(path)}.new`, markPath(path))
}

/** Moves a store's watermark up. It is written after each batch is synced, so it can lag but never lead. */
export class Watermark {
  readonly #path: string
  #file: number | undefined
  #mark: Mark = { journal: 0, bytes: 0 }

  constructor(path: string) {
    this.#path = path
  }

  #sizeOf(journal: number): number {
    return statSync(fileAt(this.#path, journal, 'log'), { throwIfNoEntry: false })?.size ?? 0
  }

  /** Call it between batches. */
  raise(): void {
    let mark = { ...this.#mark, bytes: this.#sizeOf(this.#mark.journal) }
    if (mark.bytes <= this.#mark.bytes) {
      const journal = numbersIn(this.#path, 'log').at(-1) ?? 0
      mark = { journal, bytes: this.#sizeOf(journal) }
    }
    this.#mark = mark
    this.#file ??= openSync(markPath(this.#path), constants.O_WRONLY | constants.O_CREAT)
    writeSync(this.#file, textOf(mark), 0)
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file)
    this.#file = undefined
  }
}
