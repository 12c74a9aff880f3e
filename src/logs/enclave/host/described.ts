// ENC's routes with their schemas, for its OpenAPI document. What is inside an encrypted request is in the specification.
import * as z from 'zod'
import { type Described, openApiOf } from '../../../http/openapi.ts'
import { Hex32, Uint } from '../../../runtime/shapes.ts'
import { ANCHORED } from '../client/enclave.ts'
import { SERVED_HEAD } from '../client/head-tracker.ts'
import { ENCLAVE_ENTRY, RESOLVED } from '../client/registry.ts'
import { COMMIT_FIELDS } from '../rules/commit.ts'
import { ENVELOPE, EXPOSURE } from '../rules/envelope.ts'
import { STATUS_OF } from '../rules/errors.ts'
import { RECEIPT } from '../rules/event.ts'
import { Path } from '../rules/log.ts'
import { REG_NODE } from '../rules/registry.ts'
import { RANGE, SIZE } from './api.ts'
import { sealedAs } from './sessions.ts'

const RESPONSE = z.object({ type: z.literal('Response'), content: z.string() })
const CONSISTENCY = z.object({ ts1: Uint, ts2: Uint, p: Path })
const IDENTITY = z.object({ id_pub: Hex32, enclaves: z.record(z.string(), Hex32) })
const FAILURE = z.looseObject({
  type: z.literal('Error'),
  code: z.enum(Object.keys(STATUS_OF)),
  message: z.string(),
})

function get(path: string, summary: string, answer: z.ZodType, query?: z.ZodType): Described {
  const params = z.object(Object.fromEntries(path.match(/(?<=:)\w+/g)?.map((name) => [name, Hex32]) ?? []))
  return { method: 'GET', path, summary, params, query, answer }
}

function post(path: string, summary: string, body: z.ZodType, answer: z.ZodType = RESPONSE): Described {
  return { method: 'POST', path, summary, body, answer }
}

export const ENC_ROUTES: Described[] = [
  get('/', "The node's key, and its Registry", z.object({ seq_pub: Hex32, registry: Hex32.optional() })),
  post(
    '/',
    'A commit, a Query or a Pull',
    z.union([z.object(COMMIT_FIELDS), sealedAs('Query'), sealedAs('Pull')]),
    z.union([RECEIPT, RESPONSE]),
  ),
  post('/inclusion', 'Proves a bundle under a head', sealedAs('Inclusion_Proof')),
  post('/bundle', 'Proves an event in its bundle', sealedAs('Bundle_Proof')),
  post('/state', "Proves roles, or an event's status", sealedAs('State_Proof')),
  post('/upload', 'Takes a piece of a log that is moving here', sealedAs('Upload')),
  post('/witness', 'Holds a head against those that this node has seen', ENVELOPE, EXPOSURE),
  get('/:id/sth', 'The signed head', SERVED_HEAD),
  get('/:id/consistency', 'Proves that one head extends another', CONSISTENCY, RANGE),
  get('/:id/head', 'The head in its envelope', ENVELOPE),
  get('/:id/anchor', 'An anchored head', ANCHORED, SIZE),
  get('/:id/equivocation/:sequencer', 'A proof of two histories, if there is one', EXPOSURE),
  get('/nodes/:key', "A Registry's entry for a node", REG_NODE),
  get('/enclaves/:id', "A Registry's entry for an enclave", ENCLAVE_ENTRY),
  get('/resolve/:id', 'Both of those', RESOLVED),
  get('/identity/:key', "An identity's enclaves", IDENTITY),
  get('/openapi.json', 'This document', z.looseObject({})),
]

export const describeEnclaveApi = (): object => openApiOf('joindag: the enclave API', ENC_ROUTES, FAILURE)
