// `joindag/light`: a client that verifies the whole chain for itself.

export type { LightOptions } from '../client/light/options.ts'
export type { LightHead } from '../client/light/tracker.ts'
export type { NetworkConfig } from '../net/network-config.ts'
export { LightClient } from '../node/light-client.ts'
