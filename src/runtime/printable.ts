/** Control, line-breaking and text-reordering characters: what could rewrite a terminal or forge a log line. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** Text that stays on its line and shows as it is. Inside a JSON string, the result is still valid JSON. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** A stranger's JSON value, for a message. `String` would throw on one that has a field named toString. */
export const shown = (value: unknown): string => String(JSON.stringify(value)).slice(0, 100)
