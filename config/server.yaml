# A public server behind nginx.conf. docs/servers.md has the steps, and node.yaml every setting.
dataDir: /var/lib/joindag
network: network.yaml
notary: true

listen:
  # For other nodes. The node announces its public address by itself.
  - /ip4/0.0.0.0/tcp/7701
  # For browsers, by way of nginx.
  - /ip4/127.0.0.1/tcp/7705/ws
api: 127.0.0.1:7700
trustedProxies: [127.0.0.1]
# A page on any site may use the public routes.
apiOrigins: ["*"]

# enclaveApi: 127.0.0.1:7800
