# Mudroom's site file. Every key is optional, and paths start at this file's folder.
# To use an example, take the first "#" off its lines and put in your own values.
# Then run: mudroom doctor --site THIS-FILE

# While this says monitor, what a policy denies passes and is reported; only a quarantine drops.
# Write enforce once the reports are clean.
mode: monitor
#model-modes:                            # another mode for one model's things
#  https://lights.example/lamp.json: enforce

# ---- The network: the facts that MUD files leave to you. Start with the first three.

#local-networks: [10.20.0.0/16, "2001:db8:20::/48"]
#dns-servers: [10.20.0.53]               # every thing may ask these
#ntp-servers: [10.20.0.123]
#gateways: [10.20.0.1]
#controllers:                            # a class in a MUD file: addresses, prefixes or names
#  https://lights.example/controller: [10.20.1.5]
#my-controllers:                         # a MUD URL: the same
#  https://lights.example/lamp.json: [10.20.1.6]
#manufacturers:                          # prefixes that stand for a maker's things
#  lights.example: [10.20.6.0/24]
#local-domains: [campus.example]         # names that may lead a file's permit to a local address
#thing-networks: [10.20.4.0/22]          # where the next key applies
#unknown: allow                          # hosts there with no MUD URL: allow, restrict or deny
#allow-replies: false                    # derive the rules for replies that a file lacks
#infrastructure: true                    # give every thing DHCP, ARP and neighbour discovery

# Your own rules come before every file's, and denies before permits.
#rules:
#  - {deny: any, peer: [10.20.99.0/24], reason: finance}
#  - permit: udp/161
#    peer: [10.20.1.9]
#    opened-by: peer                     # thing, peer or either
#    for: lights.example                 # all, a maker's host, a MUD URL or a MAC
#    owner: noc
#    expires: 2035-06-30

# ---- Things

#inventory: devices.csv                  # CSV files with the columns mac and mud_url, captures or certificates
#assign:                                 # URLs for things that announce none; the first match wins
#  - {mac-prefix: "02:17:88", vendor-class: "udhcp*", mud-url: "https://campus.example/mud/bridge.json"}
#  - {switch: lib-1, port: Gi1/0/7, mud-url: "https://campus.example/mud/kiosk.json"}
#  - certificate-sha256: "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#    mud-url: "https://campus.example/mud/door.json"
#end-of-support:                         # for the audit
#  https://lights.example/lamp.json: 2035-01-31
#things:
#  approve-claimed: false                # a URL from DHCP or LLDP waits for mudroom approve
#  unsupported: report                   # or quarantine, when a maker ends support
#  max-things: 200000
#  new-things-per-minute: 10000

# ---- Whose MUD files count. No signer is trusted until you name one.

#trust:
#  - signers.pem                         # CAs for every maker; the word system means the system's roots
#  - {file: lights-ca.pem, for: [lights.example]}
#crls: [signers.crl]
#accept:                                 # one file, whatever its signature
#  - mud-url: "https://old.example/cam.json"
#    sha256: "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#allow-unsigned: false
#own-files: profiles                     # a folder of MUD files that you wrote

# ---- Downloads and DNS

#mirror: mirror                          # FOLDER/HOST/PATH, asked before the network
#cache: /var/lib/mudroom/cache
#tls-ca: [campus-ca.pem]                 # for HTTPS, beside the system's roots
#allow-networks: [10.20.2.0/24]          # non-public networks that downloads may reach
#proxy: http://proxy.campus.example:3128
#hosts: hosts                            # asked before DNS
#resolvers: [10.20.0.53]                 # the default is dns-servers, or else the system's
#refresh:
#  approve-new-models: false             # a model's first file waits for mudroom approve
#  dns-grace: 1h                         # how long an address outlasts its TTL
#  new-urls-per-minute: 600              # limits on the URLs that things claim
#  new-urls-per-minute-per-domain: 60
#  max-models: 10000
#  max-models-without-file: 1000
#  max-megabytes: 128

# ---- Where the service sees things arrive

#watch:
#  interfaces: [br0]                     # with things behind them; needs CAP_NET_RAW
#  uplinks: [eth0]                       # with only servers and relays behind them
#  dhcp-servers: [10.20.0.67]
#  relays: [10.20.0.0/24]
#  relay-listen: [10.20.0.5]             # where relays send copies
#  dnstap: 127.0.0.1:6000

# ---- Enforcing, in any of three ways. With none, the service only keeps the inventory.

# 1. On this machine, if it routes or bridges the things. It needs CAP_NET_ADMIN.
#enforcers:
#  - {type: nftables, log-group: 8520}

# 2. By pushing ACLs to each switch that has an address.
#switches:
#  lib-1: {platform: catalyst-9200, address: 10.20.0.11}
#  edge-1: {format: eos, address: 10.20.0.2}
#  lab-1:
#    format: ios                         # a platform sets this and the next four
#    max-entries: 1000
#    outbound: true                      # its ports can filter traffic to the thing
#    tcp-flags: true
#    object-groups: false
#    attach: port                        # port, routed or split
#    router: lab-1                       # the switch that has its VLANs' interfaces
#    port-acls: true                     # false if RADIUS sessions govern all its ports
#    address: 10.20.0.12
#    sources: [10.20.8.12]               # other addresses that its syslog and RADIUS come from
#    user: lab                           # these replace the login under push
#    key-file: lab_ed25519
#    password-file: lab.secret
#    enable-file: lab-enable.secret
#    known-hosts: known_hosts
#    tls-ca: campus-ca.pem
#    timeout: 2m
#push:
#  user: mudroom
#  key-file: id_ed25519
#  password-file: switches.secret
#  enable-file: enable.secret
#  known-hosts: known_hosts              # SSH host keys
#  tls-ca: campus-ca.pem                 # for eAPI
#  timeout: 1m
#  automatic: true                       # false leaves pushing to mudroom apply
#  canaries: [lib-1]                     # these get a change first
#  canary-wait: 5m
#  parallel: 128
#  max-failures: 3                       # failed switches that stop a rollout
#  max-cut-off: 1000                     # things that one change may take traffic from
#  updates-per-hour: 20
#  windows: ["Mon-Fri 22:00-06:00", "Sat,Sun"]
#  time-zone: UTC
#  read-back: 15m
#  syslog: [10.20.0.5]                   # where switches send their ACL logs

# 3. By answering RADIUS.
#radius:
#  listen: 10.20.0.5:1812
#  accounting: 10.20.0.5:1813
#  mode: full                            # or accounting-only
#  silence: 24h                          # a session ends after this long with no accounting
#  clients:
#    - name: library
#      network: 10.20.0.0/24
#      secret-file: radius.secret
#      dialect: filter-id                # rfc4849, cisco-dacl, aruba, filter-id or role
#      filter-ids: ["{}-from.in"]
#      onboard: true                     # admit an unknown MAC, so that it can announce its URL
#      message-authenticator: required
#      outbound: false
#      max-entries: 64
#      coa-method: push                  # push, reauthenticate, bounce, disconnect or none
#      coa-port: 3799
#      coa-secret-file: coa.secret
#      coa-identify: [calling-station-id]
#      coa-per-second: 20
#    - network: 10.20.1.2
#      secret-file: wifi.secret
#      dialect: role
#      role-attribute: aruba-user-role
#      coa-address: 10.20.1.3
#  proxy:                                # your own servers, for all that is not a managed thing
#    - {address: 10.20.0.18, accounting: 10.20.0.18, secret-file: proxy.secret, message-authenticator: auto}
#  vlans: {quarantined: 999}             # by state or MUD URL
#  roles: {pending: onboarding}

# ---- Stopping attacks (DOTS)

#dots:
#  signal: 10.20.0.5:4646                # UDP and TCP
#  data: 10.20.0.5:4647
#  cert: dots.pem
#  key: dots.key
#  client-ca: dots-ca.pem
#  crls: [dots.crl]
#  wind-down: 2m                         # how long filtering goes on after a client withdraws
#  max-lifetime: 24h
#  conflicts: reject-new                 # or reject-all, allow
#  gateways: [soc.campus.example]        # customers whose cdid is believed
#  redirect: {server: dots2.campus.example, addresses: [10.20.0.6], ttl: 10m}   # sends every client there
#  blockers:                             # without it, this machine's kernel if that is an enforcer
#    gateway: {type: nftables, capacity: 10000}
#    rtbh: {type: blackhole, address: 127.0.0.1:50051, next-hop: 192.0.2.1, next-hop6: "100::1", community: [blackhole], whole-targets: false}
#    border: {type: flowspec, address: bgp.campus.example:50051, ca: campus-ca.pem, cert: bgp.pem, key: bgp.key, server-name: bgp.campus.example}
#    edge: {type: arista, switch: edge-1, interface: Ethernet1, direction: in}
#  customers:
#    - common-name: soc.campus.example
#      prefixes: [10.20.0.0/16]          # all that it may protect
#      fqdns: [www.campus.example]
#      uris: ["https://www.campus.example/"]
#      request-blockers: [gateway, border]
#      acl-blockers: [gateway, edge]
#      vrf: "65000:100"                  # redirect its requests, and do not drop
#      interface: Ethernet2
#      max-mitigations: 2000
#      max-acls: 256
#      max-aliases: 256
#      max-clients: 64
#      requests-per-second: 200
#    - {psk-identity: library, psk-file: library.psk, prefixes: [10.20.7.0/24]}
#  call-home:                            # providers that may name an attacking thing
#    - name: provider
#      address: dots.provider.example:4646
#      transport: auto                   # or dtls, tls
#      server-name: dots.provider.example
#      ca: provider-ca.pem
#      cert: dots.pem
#      key: dots.key
#      approval: true                    # each request waits for an operator
#      prefixes: [198.51.100.0/24]       # the site as the provider sees it
#      inside-sources: false
#      blockers: [gateway]
#      max-mitigations: 2000
#      max-clients: 64
#      requests-per-second: 200
#    - {address: 203.0.113.9, psk-identity: campus, psk-file: provider.psk}
#  upstream:                             # whom mudroom dots asks for help
#    address: dots.provider.example
#    transport: auto
#    server-name: dots.provider.example
#    ca: provider-ca.pem
#    cert: dots.pem
#    key: dots.key
#    psk-identity:                       # these two, or the four above
#    psk-file:
#  openhybrid:
#    alert-url: https://api.provider.example/alerts
#    ip-list-url: https://api.provider.example/iplists
#    source-id: campus
#    api-key-file: provider.key
#    api-key-header: X-API-Key
#    token-file:                         # an OAuth token, in place of the key
#    tls-ca: [provider-ca.pem]
#    requests-per-minute: 100

# ---- People and other systems

#webhooks:
#  - url: https://soc.campus.example/mudroom
#    secret-file: hook.secret
#    kinds: [device.quarantined]
#    tls-ca: [campus-ca.pem]
#access:
#  rules-file: nacm.json                 # without it, the access rules are in the store
#  login-lifetime: 12h
#  login-idle: 2h
#  proxies: [10.20.0.8]                  # reverse proxies that are believed about a client's address
#  client-ca: [users-ca.pem]
#  client-crls: [users.crl]
#  client-certificates:
#    - {sha256: "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef", name: noc}
#    - {map-type: common-name}
#  oidc:
#    name: Campus sign-on
#    issuer: https://login.campus.example
#    client-id: mudroom
#    client-secret-file: oidc.secret
#    redirect-url: https://mudroom.campus.example/login/callback
#    scopes: [profile, email, groups]
#    user-claim: preferred_username
#    groups-claim: groups
#    groups: {network-staff: [admin]}    # the provider's groups, and ours
#    local-names: false
#    tls-ca: [campus-ca.pem]
