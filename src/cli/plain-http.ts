import { request as httpRequest } from 'node:http'
import type { Send } from '../client/node-api.ts'

/**
 * What a node's client needs of `fetch`, on Node's own HTTP client. Loading `fetch` takes longer than all the rest of a
 * short command. This is for the commands alone: a library leaves its host's `fetch` in charge.
 */
export const sendPlainly: Send = (url, { method, headers, body, signal }) =>
  new Promise((resolve, reject) => {
    const request = url.toLowerCase().startsWith('https:')
      ? process.getBuiltinModule('node:https').request
      : httpRequest
    const asked = request(url, { method, headers: { 'cache-control': 'no-cache', ...headers } }, (answer) => {
      signal.removeEventListener('abort', abort)
      // A whole answer leaves its connection for the next request.
      signal.addEventListener('abort', () => answer.readableEnded || answer.destroy(signal.reason))
      resolve({ status: answer.statusCode!, pieces: answer })
    })
    const abort = (): unknown => asked.destroy(signal.reason)
    signal.addEventListener('abort', abort)
    asked.on('error', reject).end(body)
  })
