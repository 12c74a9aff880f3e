import { expect, onTestFinished, test } from 'vitest'
import { startLoneHost } from '../../src/transports/lone-host.ts'

test('a reader that lags holds its sender back, and loses nothing', async () => {
  const server = await startLoneHost({ listen: ['/ip4/127.0.0.1/tcp/0'] })
  const [address] = server.streams.addresses
  const client = await startLoneHost({ peers: [address] })
  onTestFinished(() => Promise.all([server.stop(), client.stop()]))
  let written = 0
  await server.streams.serve('/flood', 10, async (frames) => {
    for (; written < 40; written++) await frames.write(new Uint8Array(400_000).fill(written))
    await frames.close()
  })
  await server.streams.serve('/echo', 10, async (frames) => {
    for (let frame = await frames.read(); frame; frame = await frames.read()) await frames.write(frame)
  })
  const [flood, echo] = [
    await client.streams.open(address, '/flood', 400_000),
    await client.streams.open(address, '/echo', 10),
  ]
  for (let n = 0; n < 40; n++) {
    expect((await flood.read())?.[0]).toBe(n)
    // Round trips on the same connection give the sender every chance to run ahead.
    for (let trip = 0; trip < 10; trip++) await echo.write(Uint8Array.of(1)).then(() => echo.read())
    expect(written - n).toBeLessThan(10)
  }
  expect(await flood.read()).toBeNull()
  await echo.write(new Uint8Array(11))
  expect(await echo.read()).toBeNull()
})
