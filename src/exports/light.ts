// `joindag/light`: a client that verifies the whole chain for itself.
export { LightClient, type LightHead, type LightOptions } from '../client/light/light-client.ts'
export type { NetworkConfig } from '../files/network-file.ts'
