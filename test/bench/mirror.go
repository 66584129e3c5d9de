package main

import (
	"context"
	"fmt"
	"os/exec"

	"auditshipper/test/realserver"
)

const maxMirrorMegabytes = 128

// mirrorAndRestore gives an archive of a million records a mirror in MinIO, and makes it again from that.
func mirrorAndRestore(b *bench) {
	store := must(realserver.StartMinIO())
	defer store.Close()
	check(store.MakeBucket(context.Background(), "evidence", 1))
	api := b.servePages(million, 90, 1000, 0)
	defer api.Close()
	i := b.install(api, setup{}, archiveSink)
	i.backfill(0)
	b.show("the archive of 1,000,000 records", folderSize(i.path("vault"))/million, "MB")

	// A backfill of a minute with no records leaves only the mirror's work.
	i.configure(setup{}, fmt.Sprintf("{name: vault, type: archive, path: vault, mirror: {url: 's3://evidence', endpoint: %q, access_key_id: %s, secret_access_key: %s}}",
		store.Endpoint, realserver.BucketUser, realserver.Password))
	show := func(what string, u usage) {
		b.show(what, u.seconds, "s")
		b.atMost("  memory", u.megabytes, "MB", maxMirrorMegabytes)
	}
	show("mirror it", i.run(0, "backfill", "--from", "2019-01-01T00:00:00Z", "--to", "2019-01-01T00:01:00Z"))

	withKeys := func(args ...string) usage {
		command := exec.Command(b.program, args...)
		command.Env = []string{
			"TMPDIR=" + b.dir, "AWS_ENDPOINT_URL=" + store.Endpoint,
			"AWS_ACCESS_KEY_ID=" + realserver.BucketUser, "AWS_SECRET_ACCESS_KEY=" + realserver.Password,
		}
		return measure(command, 0)
	}
	show("restore it", withKeys("restore", "s3://evidence", i.path("restored")))
	measure(exec.Command("diff", "--recursive", i.path("vault"), i.path("restored")), 0)
	show("verify the mirror", withKeys("verify", "s3://evidence"))
}
