import { createReadStream } from 'node:fs'
import { mkdir, rename, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { getSystemErrorMap } from 'node:util'
import { type Bytes, randomBytes, toHex } from '../core/bytes.ts'
import { codeOf, messageOf, Refusal } from '../core/refusal.ts'

/** A file system error as one line. Any other error is returned as it is. */
export function explainFileError(error: unknown, action: string): unknown {
  const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1]
  if (!reason) return error
  return new Refusal(
    codeOf(error) === 'ENOENT' ? 'FILE_MISSING' : 'FILE_ERROR',
    `cannot ${action}: ${reason}`,
    { cause: error },
  )
}

/** Writes a file whole or not at all, even if another process is writing it too. */
export async function replaceFile(path: string, content: string | Bytes): Promise<void> {
  const draft = `${path}.${toHex(randomBytes(6))}.tmp`
  try {
    await mkdir(dirname(path), { recursive: true })
    await writeFile(draft, content, { flush: true })
    await rename(draft, path)
  } catch (error) {
    throw explainFileError(error, `write ${path}`)
  }
}

/** Windows editors and shells save UTF-16. Without a byte-order mark it shows as a zero beside an ASCII letter. */
export function encodingOf([first, second]: Bytes): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be'
  return 'utf-8'
}

/** A file's text, piece by piece and without its byte-order mark. `-` is standard input. */
async function* readPieces(path: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined
  try {
    for await (const chunk of path === '-'
      ? process.stdin
      : createReadStream(path, { highWaterMark: 2 ** 20 })) {
      decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true })
      yield decoder.decode(chunk, { stream: true })
    }
    if (decoder) yield decoder.decode()
  } catch (error) {
    if (codeOf(error) !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw explainFileError(error, `read ${path}`)
    throw new Refusal('BAD_ENCODING', `${path} is neither UTF-8 nor UTF-16 text; save it as UTF-8`, {
      cause: messageOf(error),
    })
  }
}

export async function readText(path: string, maxLength: number): Promise<string> {
  let text = ''
  for await (const piece of readPieces(path)) {
    text += piece
    if (text.length > maxLength)
      throw new Refusal('FILE_TOO_LARGE', `${path} is over ${maxLength} characters; is it the right file?`)
  }
  return text
}

/** The lines that are not blank, with their numbers. */
export async function* readLines(
  path: string,
  maxLength: number,
): AsyncGenerator<{ text: string; number: number }> {
  let rest = ''
  let number = 0
  const checked = (text: string): string => {
    if (text.length <= maxLength) return text
    throw new Refusal('LINE_TOO_LONG', `${path}, line ${number + 1}: it is over ${maxLength} characters`)
  }
  for await (const piece of readPieces(path)) {
    // A carriage return at the very end may be half of a pair.
    const lines = (rest + piece).split(/\r\n|\n|\r(?!$)/)
    rest = lines.pop()!
    for (const line of lines) {
      const text = checked(line)
      number++
      if (text.trim()) yield { text, number }
    }
    checked(rest)
  }
  if (rest.trim()) yield { text: rest, number: number + 1 }
}
