/**
 * The build joins the program, these commands and all that they import into one file, since Node would spend most of
 * their time on finding and reading some 200 modules. They need no package but commander, zod/mini and noble; a command
 * that needs more would slow them all, and does not belong here.
 */
export const SHORT_COMMANDS: readonly string[] = [
  'anchor',
  'diffusion',
  'follow',
  'fork',
  'get',
  'history',
  'key',
  'latest',
  'outbox',
  'peers',
  'put',
  'status',
  'watch',
]
