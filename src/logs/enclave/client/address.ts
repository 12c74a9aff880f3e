import { apiUrl } from '../../../client/endpoint.ts'
import { parseAddress } from '../../../net/address.ts'

/** Where an enclave API is: a URL, `HOST:PORT`, or a peer's multiaddr. */
export function parseNodeAddress(text: string): string {
  return text.startsWith('/') ? parseAddress(text).toString() : apiUrl(text)
}
