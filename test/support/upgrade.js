// Upgrades a store, and kills itself as its nth write begins or ends. With a fraction, part-way through that write.
import { Database } from '../../dist/store/database.js'

const [path, kind, when] = process.argv.slice(2)
const { write } = Database.prototype
let step = 0
const pass = () =>
  step++ === Math.floor(when) && setTimeout(() => process.kill(process.pid, 'SIGKILL'), (when % 1) * 20)
const passAtOnce = () => Number(when) === step && process.kill(process.pid, 'SIGKILL')
Database.prototype.write = async function (fill) {
  passAtOnce() || pass()
  await write.call(this, fill)
  passAtOnce() || pass()
}
const db = await Database.open(path, { kind, version: 2 })
await db.upgrade()
await db.close()
