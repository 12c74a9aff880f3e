/** Text without the Markdown fence that a paste may have left around it. Lines keep their numbers. */
export function withoutFence(text: string): string {
  const body = text.trimEnd()
  return /^```[\w-]*[\r\n]/.test(body.trimStart()) && /^[\r\n]```$/.test(body.slice(-4))
    ? body.slice(0, -3).replace(/```.*/, '')
    : text
}

/** As `withoutFence`, with plain line ends too. Each one costs memory, so bound the text's length first. */
export const unfenced = (given: string): string => withoutFence(given.replace(/\r\n?/g, '\n'))
