import { parentPort, workerData } from 'node:worker_threads'
import { signatures } from '../../core/crypto/select.ts'
import { signText } from '../../core/jws.ts'

const signer = signatures.use(workerData.backend).signer(workerData.seed)
parentPort!.on('message', (texts: string[]) =>
  parentPort!.postMessage(texts.map((text) => signText(signer, text))),
)
