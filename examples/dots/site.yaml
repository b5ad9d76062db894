# The security office may have this machine's kernel drop traffic to the campus.
# docs/dots.md walks through it, and ./certificates writes the files named here.
dots:
  signal: 127.0.0.1:4646
  data: 127.0.0.1:4647
  cert: dots.pem
  key: dots.key
  client-ca: dots-ca.pem
  wind-down: 0s
  blockers:
    nftables: {type: nftables}
  customers:
    - {common-name: soc.campus.example, prefixes: [10.20.0.0/16, "2001:db8:20::/48"]}
  # The office's side, which mudroom dots reads. It is usually on another machine.
  upstream: {address: 127.0.0.1:4646, ca: dots-ca.pem, cert: soc.pem, key: soc.key}
