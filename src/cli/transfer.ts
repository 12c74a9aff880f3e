import type { Transfer } from '../files/publish.ts'
import { ProgressLine } from './output.ts'

export function sizeText(bytes: number): string {
  const unit = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3))
  return `${Number((bytes / 1000 ** unit).toPrecision(3))} ${['B', 'kB', 'MB', 'GB', 'TB'][unit]}`
}

/** Runs a transfer, with its progress on stderr. */
export function withProgress<T>(verb: string, work: (transfer: Transfer) => Promise<T>): Promise<T> {
  const line = new ProgressLine()
  const onProgress = (bytes: number, total: number): void =>
    line.show(verb, total === 0 ? '' : `: ${sizeText(bytes)} of ${sizeText(total)}`)
  return work({ onProgress }).finally(() => line.clear())
}
