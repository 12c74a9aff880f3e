// The page's security policy forbids `eval`, which zod would otherwise try. Import this before any schema.
import { config } from 'zod'

config({ jitless: true })
