import * as z from 'zod'
import type { Route } from './route.ts'

export type Described = Omit<Route, 'handle'>

/** As it is on the wire, where bytes are hex. */
function schemaOf(schema: z.core.$ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...json } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' })
  return json
}

const asJson = (schema: z.core.$ZodType): object => ({
  content: { 'application/json': { schema: schemaOf(schema) } },
})

function parametersOf(place: string, given: z.core.$ZodType | undefined): object[] {
  const { properties = {}, required = [] } = given ? schemaOf(given) : {}
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: place,
    required: required.includes(name),
    schema,
  }))
}

/** An OpenAPI 3.1 document, made from the schemas that the routes check against. */
export function openApiOf(title: string, routes: readonly Described[], failure: z.core.$ZodType): object {
  const paths: Record<string, Record<string, object>> = {}
  for (const {
    method,
    path,
    summary,
    needsToken,
    params,
    query,
    body,
    maxRawBytes,
    answer,
    status = 200,
  } of routes) {
    const name = path.replace(/:(\w+)/g, '{$1}').replace(/\*$/, '{*}')
    const operation = {
      summary,
      ...(needsToken && { security: [{ token: [] }] }),
      parameters: [...parametersOf('path', params), ...parametersOf('query', query)],
      ...(body && { requestBody: { required: true, ...asJson(body) } }),
      ...(maxRawBytes && { requestBody: { required: true, content: { 'application/octet-stream': {} } } }),
      responses: {
        [status]: answer ? { description: 'The answer', ...asJson(answer) } : { description: 'Not JSON' },
        default: { $ref: '#/components/responses/Failure' },
      },
    }
    paths[name] = { ...paths[name], [method.toLowerCase()]: operation }
  }
  return {
    openapi: '3.1.0',
    info: { title, version: '1' },
    paths,
    components: {
      responses: { Failure: { description: 'A refusal, with a stable code', ...asJson(failure) } },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  }
}
