package main

import (
	"context"
	"fmt"
	"os/exec"
	"time"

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
	i.configure(setup{}, "{name: vault, type: archive, path: vault, "+mirrorIn(store.Endpoint, "s3://evidence")+"}")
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

// ownMirrors collects 1,000 tenants once, each into an archive with a mirror of its own.
func ownMirrors(b *bench) {
	store := must(realserver.StartMinIO())
	defer store.Close()
	check(store.MakeBucket(context.Background(), "evidence", 1))
	api := b.servePages(100, 30, 100, 50*time.Millisecond)
	defer api.Close()
	i := b.install(api, setup{tenants: 1000}, "{name: vault, type: archive, path: 'vault/{tenant}', "+mirrorIn(store.Endpoint, "s3://evidence/{tenant}")+"}")
	used := i.run(0, "once")
	b.show("1,000 tenants with a mirror each: first run", used.seconds, "s")
	b.atMost("  memory", used.megabytes, "MB", 256)
}

func mirrorIn(endpoint, url string) string {
	return fmt.Sprintf("mirror: {url: '%s', endpoint: %q, access_key_id: %s, secret_access_key: %s}", url, endpoint, realserver.BucketUser, realserver.Password)
}
