import { messageOf, Refusal } from '../../core/refusal.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import { parseNetwork } from '../../net/network-text.ts'
import { MAX_YAML_LENGTH, YamlText } from '../../runtime/yaml-text.ts'
import type { LightOptions } from './options.ts'

const FETCH_MS = 15_000

function parse(source: string, text: string): NetworkConfig {
  if (text.length > MAX_YAML_LENGTH)
    throw new Refusal(
      'FILE_TOO_LARGE',
      `${source} is over ${MAX_YAML_LENGTH} characters; is it the right file?`,
    )
  if (text.trimStart().startsWith('<'))
    throw new Refusal(
      'BAD_CONFIG',
      `${source} is a web page; give the network file itself, or a node's /v1/network`,
    )
  return parseNetwork(new YamlText(source, text))
}

/** It stops reading once it has too much. */
async function download(url: string): Promise<string> {
  // A network's clock or peers may have changed since a cache saw the file.
  const response = await fetch(url, { cache: 'no-cache', signal: AbortSignal.timeout(FETCH_MS) })
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader()
  let text = ''
  while (response.ok && reader && text.length <= MAX_YAML_LENGTH) {
    const { done, value } = await reader.read()
    if (done) return text
    text += value
  }
  await reader?.cancel()
  if (!response.ok) throw new Error(`the server answered ${response.status}`)
  return text
}

export async function fetchNetwork(url: string): Promise<NetworkConfig> {
  const text = await download(url).catch((cause) => {
    const cure =
      'check the URL; a page can read it only if its server allows that origin, as --api-origin does'
    const problem = `cannot fetch the network file at ${url} (${messageOf(cause.cause ?? cause)})`
    throw new Refusal('NODE_UNREACHABLE', `${problem}; ${cure}`, { cause })
  })
  return parse(url, text)
}

/** A network file has several lines, or is JSON, which no path or URL looks like. */
export async function loadNetwork(
  given: LightOptions['network'],
  readPath: (path: string) => Promise<NetworkConfig>,
): Promise<NetworkConfig> {
  if (!given)
    throw new Refusal('BAD_CONFIG', 'no network was given; give `network` the path, text or URL of its file')
  if (typeof given !== 'string' && !(given instanceof URL))
    return 'schedule' in given ? given : parse('the network file', JSON.stringify(given))
  const text = String(given)
  if (/^\s*https?:\/\/\S+\s*$/i.test(text)) return fetchNetwork(text.trim())
  return /[\r\n]|^\s*\{.*\}\s*$/.test(text) ? parse('the network file', text) : readPath(text)
}
