# deploy/build-packages runs nfpm with this, in a folder where it has laid out usr/.
name: auditshipper
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: admin
maintainer: ${MAINTAINER}
description: |-
  Ships the audit records of AvePoint Online Services
  Collects them on a schedule and delivers each one to files, an archive
  or a SIEM, through crashes and outages.
# Before 247 systemd ignores LoadCredential=, and the service would start without its secret.
overrides:
  deb: {depends: [systemd (>= 247), ca-certificates]}
  rpm: {depends: [systemd >= 247, ca-certificates]}

# Only our own folders are trees, since an .rpm owns every folder of a tree.
contents:
  - {src: usr/bin/auditshipper, dst: /usr/bin/auditshipper}
  - {src: usr/lib/systemd/system/*, dst: /usr/lib/systemd/system/}
  - {src: sysusers.conf, dst: /usr/lib/sysusers.d/auditshipper.conf}
  - {src: tmpfiles.conf, dst: /usr/lib/tmpfiles.d/auditshipper.conf}
  - {src: usr/share/auditshipper, dst: /usr/share/auditshipper, type: tree}
  - {src: usr/share/doc/auditshipper, dst: /usr/share/doc/auditshipper, type: tree}
  - {src: man1/*, dst: /usr/share/man/man1/}
  - {src: completion.bash, dst: /usr/share/bash-completion/completions/auditshipper}
  - {src: completion.fish, dst: /usr/share/fish/vendor_completions.d/auditshipper.fish}
  - {src: completion.zsh, dst: /usr/share/zsh/vendor-completions/_auditshipper, packager: deb}
  - {src: completion.zsh, dst: /usr/share/zsh/site-functions/_auditshipper, packager: rpm}

scripts:
  postinstall: postinstall
  preremove: preremove
  postremove: postremove
