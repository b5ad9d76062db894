# packaging/release sets the variables, and runs nfpm in the module's root.
name: mudroom
arch: ${MUDROOM_ARCH}
version: ${MUDROOM_VERSION}
version_schema: none
section: net
priority: optional
maintainer: Mudroom maintainers <maintainers@mudroom.invalid>
homepage: https://github.com/mudroom/mudroom
license: Apache-2.0
description: |-
  MUD manager (RFC 8520) for campus networks
  Mudroom fetches and verifies the descriptions that makers publish for their
  IoT things, and confines each thing to what it needs: with nftables, over
  RADIUS, or by pushing ACLs to switches.
depends: [adduser, ca-certificates, init-system-helpers (>= 1.52), procps]
suggests: [nftables, postgresql]
umask: 0o022
contents:
  - {src: "${MUDROOM_PROGRAM}", dst: /usr/bin/mudroom, expand: true, file_info: {mode: 0o755}}
  - {src: "${MUDROOM_SHARE}", dst: /usr/share, type: tree, expand: true}
  - {src: examples/systemd/mudroom.service, dst: /lib/systemd/system/mudroom.service, file_info: {mode: 0o644}}
  - {src: internal/site/starter.yaml, dst: /etc/mudroom/site.yaml, type: config, file_info: {mode: 0o644}}
  - {src: packaging/debian/default, dst: /etc/default/mudroom, type: config, file_info: {mode: 0o600}}
scripts:
  postinstall: packaging/debian/postinst
  preremove: packaging/debian/prerm
  postremove: packaging/debian/postrm
