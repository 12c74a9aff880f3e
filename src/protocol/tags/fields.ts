import type { Reader, Writer } from '../../core/binary.ts'
import type { Bytes } from '../../core/bytes.ts'

export type FieldValue = Bytes | number | bigint

/** What a field may hold, so that commands and pages can parse and print any tag from its table entry. */
export type FieldShape =
  | { kind: 'fixed'; length: number }
  | { kind: 'bytes'; maxLength: number }
  | { kind: 'integer'; min: bigint; max: bigint; big: boolean }

/** One of the primitives of §6.1. */
export interface Field<T> {
  readonly shape: FieldShape
  read(reader: Reader, name: string): T
  write(writer: Writer, value: T): void
}

function fixed(length: number): Field<Bytes> {
  return {
    shape: { kind: 'fixed', length },
    read: (reader) => reader.take(length),
    write: (writer, value) => writer.put(value),
  }
}

export function uint(width: number, max = 256 ** width - 1): Field<number> {
  return {
    shape: { kind: 'integer', min: 0n, max: BigInt(max), big: false },
    read(reader, name) {
      const value = reader.uint(width)
      if (value > max) throw reader.refuse(`${name} is over ${max}`)
      return value
    },
    write: (writer, value) => writer.uint(width, value),
  }
}

export function bytes(maxLength: number): Field<Bytes> {
  return {
    shape: { kind: 'bytes', maxLength },
    read(reader, name) {
      const value = reader.sized()
      if (value.length > maxLength) throw reader.refuse(`${name} is over ${maxLength} bytes`)
      return value
    },
    write: (writer, value) => writer.sized(value),
  }
}

export const b32: Field<Bytes> = fixed(32)
export const tie32: Field<Bytes> = fixed(4)
export const u8: Field<number> = uint(1)
export const u16: Field<number> = uint(2)
export const u32: Field<number> = uint(4)

export const u64: Field<bigint> = {
  shape: { kind: 'integer', min: 0n, max: 2n ** 64n - 1n, big: true },
  read: (reader) => reader.u64(),
  write: (writer, value) => writer.u64(value),
}

export const i64: Field<bigint> = {
  shape: { kind: 'integer', min: -(2n ** 63n), max: 2n ** 63n - 1n, big: true },
  read: (reader) => BigInt.asIntN(64, reader.u64()),
  write: (writer, value) => writer.u64(value),
}

export type Fields = Record<string, FieldValue>

/** A structure's fields, in the order in which they are encoded (§6.2). */
export type Layout<T = Fields> = { readonly [Name in keyof T]: Field<T[Name]> }

export function readFields<T>(layout: Layout<T>, reader: Reader, fields = {} as T): T {
  for (const name in layout) fields[name] = layout[name].read(reader, name)
  return fields
}

export function writeFields<T>(layout: Layout<T>, writer: Writer, fields: T): Writer {
  for (const name in layout) layout[name].write(writer, fields[name])
  return writer
}
