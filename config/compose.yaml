# Four notaries on one machine, to try a network as its operators would run it. From a checkout:
#   docker compose -f config/compose.yaml up --build
# Their APIs and explorers are then at http://127.0.0.1:7700, :7710, :7720 and :7730.
# One machine is one point of failure; docs/servers.md spreads notaries over several.
name: joindag

x-notary: &notary
  image: joindag
  pull_policy: never
  command: [run, --notary, --network, /network/network.yaml]
  depends_on:
    setup: { condition: service_completed_successfully }
  restart: unless-stopped
  stop_grace_period: 20s
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:7700/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s

services:
  # It makes the four keys and the network file the first time, and after that does nothing.
  setup:
    image: joindag
    pull_policy: build
    build: { context: .., dockerfile: Containerfile }
    entrypoint: [sh, -ec]
    command:
      - |
        test -e /network/network.yaml && exit
        for n in 1 2 3 4; do
          test -e /keys/$$n/node.key || joindag key new /keys/$$n/node.key
          key=$$(joindag key --key /keys/$$n/node.key | awk '/^public/ { print $$3 }')
          set -- "$$@" --notary "$$key" --bootstrap /dns4/notary$$n/tcp/7701
        done
        joindag network init /network/network.yaml --name compose --epoch-ms 2000 "$$@"
    volumes: [network:/network, data1:/keys/1, data2:/keys/2, data3:/keys/3, data4:/keys/4]
  notary1:
    <<: *notary
    volumes: [network:/network:ro, data1:/data]
    ports: [127.0.0.1:7700:7700]
  notary2:
    <<: *notary
    volumes: [network:/network:ro, data2:/data]
    ports: [127.0.0.1:7710:7700]
  notary3:
    <<: *notary
    volumes: [network:/network:ro, data3:/data]
    ports: [127.0.0.1:7720:7700]
  notary4:
    <<: *notary
    volumes: [network:/network:ro, data4:/data]
    ports: [127.0.0.1:7730:7700]

volumes: { network: {}, data1: {}, data2: {}, data3: {}, data4: {} }
