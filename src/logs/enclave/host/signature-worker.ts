import { parentPort } from 'node:worker_threads'
import { isSigned, type Signed } from '../rules/identity.ts'

parentPort!.on('message', (batch: Signed[]) => parentPort!.postMessage(batch.map(isSigned)))
