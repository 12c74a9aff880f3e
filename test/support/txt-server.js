// Answers TXT questions on this host's port 53, from the JSON in its argument. It is run on a lab's host.
import { createSocket } from 'node:dgram'
import packets from 'dns-packet'

const records = JSON.parse(process.argv[2])
const socket = createSocket('udp4')
socket.on('message', (message, { port, address }) => {
  const { id, questions } = packets.decode(message)
  const { name } = questions[0]
  const answers = (records[name.toLowerCase()] ?? []).map((data) => ({ type: 'TXT', name, data }))
  socket.send(packets.encode({ type: 'response', id, questions, answers }), port, address)
})
socket.bind(53, '127.0.0.1', () => console.log('ready'))
