// A WebSocket as a stream of texts, in Node and in a browser.
import { loadOptional } from '../../../core/crypto/optional.ts'

/** Messages that wait for a slow consumer. Past this the socket is closed, and the subscription resumes. */
const MAX_UNREAD_LENGTH = 16 * 2 ** 20
/** Silence is counted in ticks, so that a page that was frozen does not blame its connection. A handshake gets one. */
const TICK_MS = 10_000
const SILENT_TICKS = { probe: 2, dead: 4 }
/** A page can neither send a ping nor see one. But every node answers a Close of no subscription, with a Notice. */
const PROBE = JSON.stringify({ type: 'Close', sub_id: 'probe' })

/** What the `ws` package has beyond a browser's WebSocket. */
interface NodeSocket extends WebSocket {
  terminate?(): void
  on?(name: 'upgrade', listener: (response: { socket: { bytesRead: number } }) => void): void
}

/** The socket broke, or never opened. */
export class SocketLost extends Error {
  /** The HTTP status of a refused handshake. A browser does not show it. */
  readonly status: number | undefined

  constructor(why: string) {
    const status = /^Unexpected server response: (\d+)$/.exec(why)?.[1]
    super(status ? `HTTP ${status}` : why)
    this.status = status ? Number(status) : undefined
  }
}

/** Sends `first`, and yields what comes back. It returns if the signal comes, or if the consumer falls far behind. */
export async function* socketTexts(url: string, first: string, signal?: AbortSignal): AsyncGenerator<string> {
  signal?.throwIfAborted()
  const socket: NodeSocket = new (loadOptional<typeof WebSocket>('ws') ?? WebSocket)(url)
  const unread: string[] = []
  let length = 0
  let ended: { lost?: SocketLost } | undefined
  let wake = (): void => undefined
  function end(why?: string): void {
    if (ended) return
    ended = why === undefined ? {} : { lost: new SocketLost(why) }
    clearInterval(ticks)
    // A closing handshake would wait for a node that may be gone.
    if (socket.terminate) socket.terminate()
    else socket.close()
    wake()
  }

  // Where bytes can be counted, a long message on a slow link is not taken for silence.
  let wire = { bytesRead: 0 }
  socket.on?.('upgrade', (response) => {
    wire = response.socket
  })
  let silence = { ticks: 0, atBytes: 0 }
  const ticks = setInterval(() => {
    if (socket.readyState === socket.CONNECTING) return end('timed out')
    silence = { ticks: wire.bytesRead > silence.atBytes ? 1 : silence.ticks + 1, atBytes: wire.bytesRead }
    if (silence.ticks === SILENT_TICKS.probe) socket.send(PROBE)
    if (silence.ticks > SILENT_TICKS.dead) end('it fell silent')
  }, TICK_MS)

  socket.onopen = () => socket.send(first)
  socket.onmessage = ({ data }) => {
    if (ended) return
    silence.ticks = 0
    unread.push(String(data))
    length += unread.at(-1)!.length
    if (length > MAX_UNREAD_LENGTH) end()
    wake()
  }
  socket.onerror = (event) => end((event as Partial<ErrorEvent>).message || 'it failed')
  socket.onclose = () => end('it was closed')
  const abort = (): void => end()
  signal?.addEventListener('abort', abort)
  try {
    while (!signal?.aborted && (unread.length > 0 || !ended)) {
      const text = unread.shift()
      if (text === undefined) {
        await new Promise<void>((resolve) => {
          wake = resolve
        })
        continue
      }
      length -= text.length
      yield text
    }
    if (ended?.lost && !signal?.aborted) throw ended.lost
  } finally {
    signal?.removeEventListener('abort', abort)
    end()
  }
}
