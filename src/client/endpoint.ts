import { Refusal } from '../core/refusal.ts'

export interface Endpoint {
  host: string
  port: number
}

export const DEFAULT_API = '127.0.0.1:7700'
export const DEFAULT_ENCLAVE_API = '127.0.0.1:7800'

/** `HOST:PORT`, `[IPV6]:PORT`, or a port alone, which means loopback. `http://` may come first. */
export function parseEndpoint(text: string): Endpoint {
  const parts = /^(?:http:\/\/)?(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})\/?$/i.exec(text.trim())
  if (!parts || Number(parts[3]) > 65_535)
    throw new Refusal('BAD_ADDRESS', `"${text}" is not HOST:PORT, such as ${DEFAULT_API}`)
  return { host: parts[1] || parts[2] || '127.0.0.1', port: Number(parts[3]) }
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}

/** The URL of an API that is given as one, or as an endpoint. */
export function apiUrl(text: string): string {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text
  const endpoint = parseEndpoint(text)
  return `http://${formatEndpoint(endpoint.host === '0.0.0.0' ? { ...endpoint, host: '127.0.0.1' } : endpoint)}`
}
