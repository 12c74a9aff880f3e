// A solo node and a devnet make their own network. Others may have joined it, so a restart keeps its clock and ports.

import { readFile } from 'node:fs/promises'
import { createServer } from 'node:net'
import type { Endpoint } from '../client/endpoint.ts'
import { codeOf, messageOf, Refusal } from '../core/refusal.ts'
import { dataFiles } from '../files/data-dir.ts'
import { readNetworkFile } from '../files/network-file.ts'
import { replaceFile } from '../files/text-file.ts'
import { isTcpAddress, isWebSocket } from '../net/address.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import { Clock } from '../protocol/clock.ts'
import type { Logger } from './log.ts'

/** The epoch of a solo node and of a devnet. */
export const LOCAL_EPOCH_MS = 2000
/** How many missed epochs are worth filling to keep the clock: a moment's work, or a minute's for followers' sake. */
const MAX_FILLED = { alone: 300, followed: 43_200 }

export interface OwnNetwork {
  name: string
  epochMs: number
  /** The epoch after the highest head. */
  nextEpoch: number
  /** Whether any other node has ever joined. */
  hasFollowers: boolean
}

/** The network file of the last run. Null if there is none, or it is damaged: it is about to be written again. */
export function lastNetwork(dataDir: string): Promise<NetworkConfig | null> {
  return readNetworkFile(dataFiles(dataDir).network).catch((error) =>
    error instanceof Refusal ? null : Promise.reject(error),
  )
}

/** The clock enters no hash. So after a long stop it is re-based, and the network goes on as if no time had passed. */
export function resumedNetwork(last: NetworkConfig | null, own: OwnNetwork, log: Logger): NetworkConfig {
  const { name, epochMs, nextEpoch, hasFollowers } = own
  if (last?.schedule.epochMs === epochMs) {
    const missed = new Clock(last.schedule).epochAt(Date.now()) - nextEpoch
    // The last head may be of the epoch that is still in progress. Any later one means that this machine's clock is
    // slow, or was fast, and followers would be stranded if the network's clock were made to fit it.
    if ((missed >= -1 || hasFollowers) && missed <= MAX_FILLED[hasFollowers ? 'followed' : 'alone'])
      return { name, schedule: last.schedule, bootstrap: [] }
  }
  if (hasFollowers)
    log.warn('the network has a new clock, so each of its followers needs the new network.yaml')
  return { name, schedule: { epoch: nextEpoch, opensAtMs: Date.now(), epochMs }, bootstrap: [] }
}

export function isFree(endpoint: Endpoint): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer().once('error', () => resolve(false))
    probe.listen(endpoint, () => probe.close(() => resolve(true)))
  })
}

/** The first release refuses a file with any address but plain TCP. It can read only an open network's. */
export function withBootstrap(config: NetworkConfig, addresses: string[]): NetworkConfig {
  const readable = config.notaries ? [] : addresses.filter(isTcpAddress)
  return { ...config, bootstrap: readable.length > 0 ? readable : addresses }
}

const portFileOf = (dataDir: string, address: string): string =>
  dataFiles(dataDir)[isWebSocket(address) ? 'webSocketAddress' : 'peerAddress']

export async function notePorts(dataDir: string, addresses: string[]): Promise<void> {
  for (const address of [addresses.find(isTcpAddress), addresses.find(isWebSocket)])
    if (address) await replaceFile(portFileOf(dataDir, address), `${address}\n`)
}

function listenAgain(dataDir: string, listen: string[]): Promise<string[]> {
  const again = async (address: string): Promise<string> => {
    const isOnlyOne = listen.filter((other) => isWebSocket(other) === isWebSocket(address)).length === 1
    const host = isOnlyOne && /^\/ip[46]\/([^/]+)\/tcp\/0\b/.exec(address)?.[1]
    const last = await readFile(portFileOf(dataDir, address), 'utf8').catch(() => '')
    const port = Number(/\/tcp\/(\d+)\//.exec(last)?.[1])
    return host && port < 2 ** 16 && (await isFree({ host, port }))
      ? address.replace('/tcp/0', `/tcp/${port}`)
      : address
  }
  return Promise.all(listen.map(again))
}

/** Starts a node. One that may take any port takes the one that it had, if that is free, so that peers find it again. */
export async function onLastPorts<Node>(
  dataDir: string,
  listen: string[],
  start: (listen: string[]) => Promise<Node>,
): Promise<Node> {
  const last = await listenAgain(dataDir, listen)
  try {
    return await start(last)
  } catch (error) {
    // Any socket on the machine may take a free port while the node opens its stores.
    const isOurChoice = (address: string): boolean =>
      !listen.includes(address) && messageOf(error).startsWith(`${address} `)
    if (codeOf(error) === 'PORT_IN_USE' && last.some(isOurChoice)) return start(listen)
    throw error
  }
}
