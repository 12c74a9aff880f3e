// Several hosts on one Linux machine, for the tests and the benchmarks. Each is a network namespace with no link to
// the outside, held by a process that ends with this one.
import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'

const works = (...command) => spawnSync(command[0], command.slice(1)).status === 0

/** Why no lab can be made here, or null. */
export const labProblem =
  process.getuid?.() !== 0 || !works('unshare', '--net', '--mount', 'true')
    ? 'network namespaces need root on Linux'
    : works('ip', '-V') && works('nft', '-v') && works('curl', '-V')
      ? null
      : 'iproute2, nftables and curl are needed'

/** How a router chooses the outer port, and what it does with a call that nobody inside asked for. */
const NATS = {
  /** Linux's own, as most home routers have it: one outer port for each inner one, and callers are ignored. */
  'port-restricted': { masquerade: '', stranger: 'drop' },
  /** As above, but it resets every call, even one that crosses its own and so could punch a hole by chance. */
  resetting: { masquerade: '', stranger: 'reject with tcp reset', crossing: 'reject with tcp reset' },
  /** A new outer port for each destination, as in many carriers' networks. */
  symmetric: { masquerade: 'fully-random', stranger: 'drop' },
}

class Host {
  constructor(holder) {
    /** A command that runs the rest of its arguments on this host. */
    this.through = ['nsenter', `--target=${holder.pid}`, '--net', '--mount', `--wd=${process.cwd()}`]
    this.pid = holder.pid
  }

  sh(script, input = '') {
    const [program, ...args] = this.through
    return execFileSync(program, [...args, 'sh', '-ec', script], { encoding: 'utf8', input })
  }

  nft(rules) {
    this.sh('nft -f -', rules)
  }

  /** This host alone sees `text` at `path`, such as /etc/hosts. */
  overlay(path, text) {
    this.sh(`file=$(mktemp); cat > "$file"; mount --bind "$file" ${path}; rm "$file"`, text)
  }

  /** Resolves to the status and the body, which is parsed if it is JSON. The status is 0 if nothing answered. */
  curl(...args) {
    const [program, ...rest] = [
      ...this.through,
      'curl',
      '-s',
      '--noproxy',
      '*',
      '-m',
      '10',
      '-w',
      '\n%{http_code}',
      ...args,
    ]
    return new Promise((resolve) =>
      execFile(program, rest, (_, output) => {
        const [, text, status] = /^(.*)\n(\d+)$/s.exec(output) ?? ['', '', 0]
        resolve({ status: Number(status), body: /^[[{]/.test(text) ? JSON.parse(text) : text })
      }),
    )
  }

  /** Packets are kept to a real link's size, so that one that is lost or queued weighs what it would there. */
  plug(wire, address, device = 'eth0') {
    this.socket = { wire, port: `to${this.pid}` }
    wire.sh(`ip link add name to${this.pid} gso_max_size 1500 type veth peer name ${device} netns ${this.pid}
      ip link set to${this.pid} master switch up`)
    this.sh(`ip link set ${device} gso_max_size 1500 up; ip addr add ${address}/24 dev ${device}`)
    return Object.assign(this, { ip: address })
  }

  /** Limits its link each way, with the queue of a tenth of a second that a modem has, and loses some packets each way. */
  throttle(kbits, lossPercent = 0) {
    const { wire, port } = this.socket
    const limit = (device) =>
      `tc qdisc replace dev ${device} root tbf rate ${kbits}kbit burst 4kb latency 100ms`
    const lose = (device) =>
      `table netdev loss_${device} { chain in { type filter hook ingress device ${device} priority 0; numgen random mod 100 < ${lossPercent} drop; }; }`
    for (const [side, device] of [
      [wire, port],
      [this, 'eth0'],
    ]) {
      side.sh(limit(device))
      if (lossPercent > 0) side.nft(lose(device))
    }
    return this
  }

  get receivedBytes() {
    return Number(this.sh("awk '/eth0/ { print $2 }' /proc/self/net/dev"))
  }
}

export class Lab {
  #holders = []

  async #space() {
    const holder = spawn('unshare', ['--net', '--mount', 'sh', '-c', 'ip link set lo up; echo; exec cat'])
    this.#holders.push(holder)
    await once(holder.stdout, 'data')
    return new Host(holder)
  }

  /** A switch, to plug hosts into. */
  async wire() {
    const wire = await this.#space()
    wire.sh('ip link add name switch type bridge mcast_snooping 0; ip link set switch up')
    return wire
  }

  /** Names are looked up on the host itself, where nothing answers unless a test does. */
  async host(wire, address) {
    const host = (await this.#space()).plug(wire, address)
    host.overlay('/etc/resolv.conf', 'nameserver 127.0.0.1\n')
    host.sh(`ip route add default ${wire.gateway ? `via ${wire.gateway}` : 'dev eth0'}`)
    return host
  }

  /** A router with `address` on `wire`. It is itself the switch of 192.168.1.0/24. `forward` is an inner `IP:PORT` to pass on. */
  async router(wire, address, kind, forward = undefined) {
    const { masquerade, stranger, crossing = 'accept' } = NATS[kind]
    const router = (await this.wire()).plug(wire, address, 'outer')
    router.sh('ip addr add 192.168.1.1/24 dev switch; echo 1 > /proc/sys/net/ipv4/ip_forward')
    const passOn = forward ? `iifname "outer" tcp dport ${forward.split(':')[1]} dnat to ${forward};` : ''
    router.nft(`table ip router {
      chain arriving { type nat hook prerouting priority -100; ${passOn} }
      chain leaving { type nat hook postrouting priority 100; oifname "outer" masquerade ${masquerade}; }
      chain own { type filter hook input priority 0; iifname "outer" meta l4proto tcp ${stranger}; }
      chain passing { type filter hook forward priority 0; iifname "outer" tcp flags & (syn | ack) == syn ${crossing}; }
    }`)
    return Object.assign(router, { gateway: '192.168.1.1' })
  }

  close() {
    for (const holder of this.#holders) holder.kill()
  }
}
