import * as z from 'zod'

/** The answer of `GET /v1/witness`. */
export const WITNESS_INFO = z.object({
  vkey: z.string(),
  logs: z.array(
    z.object({
      origin: z.string(),
      size: z.int().nullable(),
      checkpoint: z.string().nullable(),
      fork: z.array(z.string()).nullable(),
    }),
  ),
})
