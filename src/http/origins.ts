// CORS: which web pages may read an API's answers.
import { Refusal } from '../core/refusal.ts'

/** `*`, or an origin as a browser spells it: in lower case, with no default port and no slash. */
export function parseOrigin(text: string): string {
  if (text === '*') return text
  const url = URL.canParse(text) ? new URL(text) : undefined
  const origin = url?.host && !url.host.includes('*') && `${url.protocol}//${url.host}`
  if (origin && [origin, `${origin}/`].includes(url.href)) return origin
  throw new Refusal(
    'BAD_VALUE',
    `must be "*", or a scheme and a host with no path, such as https://app.example.org or http://localhost:5173, not "${text}"`,
  )
}

/** For an answer to a page at `origin`. They never allow `Authorization` or cookies. */
export function corsHeaders(allowed: readonly string[], origin: string | undefined): Record<string, string> {
  if (allowed.length === 0) return {}
  const match = allowed.includes('*') ? '*' : allowed.find((each) => each === origin)
  return {
    vary: 'Origin',
    ...(match && {
      'access-control-allow-origin': match,
      'access-control-allow-methods': 'GET, POST',
      'access-control-allow-headers': 'content-type, cache-control, last-event-id',
      'access-control-expose-headers': 'retry-after',
      'access-control-max-age': '7200',
    }),
  }
}
