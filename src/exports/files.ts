// `joindag/files`: reading published files through a node or a light client. It runs in a browser too.
export {
  type FileOptions,
  type Listed,
  listFiles,
  nameOp,
  readFile,
  resolveName,
} from '../client/files/reading.ts'
