# The site file of mudroom.service. As it stands, the service enforces nothing.
# `mudroom init` writes a fuller one, and /usr/share/doc/mudroom/docs/site-file.md
# describes every key. Paths are relative to this folder.
#
# After a change: systemctl reload mudroom
# After a change to enforcers, or turning radius on or off: systemctl restart mudroom

# Report what would be denied, and drop nothing. Change it to enforce once the reports look right.
mode: monitor

#local-networks: [10.20.0.0/16]
#thing-networks: [10.20.4.0/22]
#dns-servers: [10.20.0.53]
#trust: [signers.pem]

# On the things' router:
#watch: {interfaces: [br0]}
#enforcers: [nftables]

# For access switches and Wi-Fi. Give the secret to the group mudroom, with mode 0640.
#radius: {clients: [{network: 10.20.0.0/24, secret-file: radius.secret, dialect: rfc4849}]}
