// `joindag/light`: a client that verifies the whole chain for itself. It runs in a page or a worker too.

export { LightClient } from '../client/light/light-client.ts'
export type { LightOptions } from '../client/light/options.ts'
export type { LightHead } from '../client/light/tracker.ts'
export type { NetworkConfig } from '../net/network-config.ts'
