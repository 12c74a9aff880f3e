/** Text with plain line ends, and without the Markdown fence that a paste may have left around it. Lines keep their numbers. */
export function unfenced(given: string): string {
  const text = given.replace(/\r\n?/g, '\n')
  const body = text.trimEnd()
  return /^\s*```[\w-]*\n/.test(body) && body.endsWith('\n```')
    ? body.slice(0, -3).replace(/```.*/, '')
    : text
}
