import type { Command } from 'commander'

interface Entry {
  summary: string
  load(): Promise<{ define(command: Command): void }>
}

export const COMMANDS: Record<string, Entry> = {
  devnet: { summary: 'run a local network of several peers', load: () => import('./commands/devnet.ts') },
  run: { summary: 'run a peer', load: () => import('./commands/run.ts') },
  network: { summary: 'write or change a network file', load: () => import('./commands/network.ts') },
  notary: {
    summary: 'print certificates, replace notaries, and tend one',
    load: () => import('./commands/notary.ts'),
  },
  put: {
    summary: 'mine a write, send it, and wait until it is included',
    load: () => import('./commands/put.ts'),
  },
  get: { summary: 'read a key, and verify its proof', load: () => import('./commands/get.ts') },
  history: {
    summary: 'list every included op at a key or of a writer, each proved',
    load: () => import('./commands/history.ts'),
  },
  latest: { summary: "print a writer's last op at a key", load: () => import('./commands/latest.ts') },
  follow: {
    summary: 'print that history, and then each op as it lands',
    load: () => import('./commands/follow.ts'),
  },
  publish: {
    summary: 'store a file or folder on your node, and give it a name',
    load: () => import('./commands/publish.ts'),
  },
  fetch: {
    summary: 'get a published file or folder, checking every block',
    load: () => import('./commands/fetch.ts'),
  },
  pin: {
    summary: "have your node keep others' files and names, and list what it keeps",
    load: () => import('./commands/pin.ts'),
  },
  light: {
    summary: 'read and write with no node, verifying the whole chain',
    load: () =>
      import('./heap.ts')
        .then(({ keepHeapTiny }) => keepHeapTiny())
        .then(() => import('./commands/light.ts')),
  },
  proof: { summary: 'check a saved proof or receipt offline', load: () => import('./commands/proof.ts') },
  diffusion: {
    summary: "compute a vertex's potential from proved signals",
    load: () => import('./commands/diffusion.ts'),
  },
  status: { summary: "show a node's head and health", load: () => import('./commands/status.ts') },
  peers: { summary: "list a node's peers", load: () => import('./commands/peers.ts') },
  watch: {
    summary: 'print heads, reorganisations and deltas as they come',
    load: () => import('./commands/watch.ts'),
  },
  key: {
    summary: 'show or make a signing key, or derive a state key',
    load: () => import('./commands/key.ts'),
  },
  outbox: { summary: "list the writes in a node's outbox", load: () => import('./commands/outbox.ts') },
  anchor: {
    summary: 'print an anchor, from which others can start',
    load: () => import('./commands/anchor.ts'),
  },
  fork: {
    summary: 'list or follow chains that would undo final epochs',
    load: () => import('./commands/fork.ts'),
  },
  verify: { summary: 'check an exported chain, with no store', load: () => import('./commands/verify.ts') },
  export: {
    summary: 'write the chain to stdout, an epoch a line',
    load: () => import('./commands/export.ts'),
  },
  import: { summary: 'verify an exported chain, and store it', load: () => import('./commands/import.ts') },
  enclave: {
    summary: 'create, write, read, prove and audit enclaves',
    load: () => import('./commands/enclave.ts'),
  },
  attest: {
    summary: "log agents' cards, and prove which one an agent had",
    load: () => import('./commands/attest.ts'),
  },
  witness: {
    summary: "print a witness's key, and the logs that it cosigns",
    load: () => import('./commands/witness.ts'),
  },
  evidence: {
    summary: 'keep your calendar, contacts and files, and ask why each claim is believed',
    load: () => import('./commands/evidence.ts'),
  },
  sim: { summary: 'simulate networks that run the real engine', load: () => import('./commands/sim.ts') },
  db: { summary: 'check a store, or back up a running node', load: () => import('./commands/db.ts') },
  completion: {
    summary: 'print the script that completes these commands in a shell',
    load: () =>
      import('./commands/completion.ts').then(({ define }) => ({
        define: (command) => define(command, COMMANDS),
      })),
  },
}
