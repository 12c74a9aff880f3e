/**
 * The build joins these commands and all that they import into this one file, since Node would spend most of their
 * time on finding and reading some 200 modules. Each still runs only when it is asked for. They need no package but
 * zod/mini and noble; a command that needs more would slow them all, and does not belong here.
 */
export const SHORT_COMMANDS = {
  anchor: () => import('./commands/anchor.ts'),
  diffusion: () => import('./commands/diffusion.ts'),
  follow: () => import('./commands/follow.ts'),
  fork: () => import('./commands/fork.ts'),
  get: () => import('./commands/get.ts'),
  history: () => import('./commands/history.ts'),
  key: () => import('./commands/key.ts'),
  latest: () => import('./commands/latest.ts'),
  outbox: () => import('./commands/outbox.ts'),
  peers: () => import('./commands/peers.ts'),
  put: () => import('./commands/put.ts'),
  status: () => import('./commands/status.ts'),
  watch: () => import('./commands/watch.ts'),
}
