//go:build linux

package simulation_test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket/buckettest"
)

// mishap is something that an operator, a disk or a vendor does.
type mishap struct {
	name string
	// stopped is whether it happens only while the program does not run.
	stopped bool
	happen  func(*world)
}

var mishaps = []mishap{
	{"a file of the archive is damaged", false, (*world).damageFile},
	{"a file of the archive is damaged", false, (*world).damageFile},
	{"an object of the mirror is damaged", false, (*world).damageObject},
	{"the mirror loses its oldest or newest objects", false, (*world).loseObjects},
	{"the state is damaged or deleted", false, (*world).damageState},
	{"the state is restored", false, func(w *world) { w.restoreState(w.anyBackup()) }},
	{"the archive is restored or deleted", false, func(w *world) { w.restoreArchive(w.anyBackup()) }},
	{"both are restored from one backup", true, func(w *world) {
		from := w.anyBackup()
		w.restoreState(from)
		w.restoreArchive(from)
	}},
	{"both are restored from two backups", true, func(w *world) {
		w.restoreState(w.anyBackup())
		w.restoreArchive(w.anyBackup())
	}},
	{"the host is lost", true, (*world).loseHost},
	{"the tenant is renamed", false, func(w *world) {
		// An own archive that starts anew would take the new name, and the checks know only one folder.
		if !w.hasOwnArchive {
			w.edit(func(s *settings) { s.tenant = pick(w, "contoso", "emea", "fabrikam") })
		}
	}},
	{"the key is changed", false, func(w *world) {
		w.edit(func(s *settings) { s.key, s.previousKey = w.newKey(), pick(w, 0, s.previousKey) })
	}},
	{"the key is handed over", false, (*world).handOver},
	{"a key is handed over, and an old config brings back an earlier one", true, (*world).bringBackKey},
	{"stamps are turned on, or their authority has an outage", false, func(w *world) {
		w.authority.Down.Store(w.settings.isStamped)
		w.edit(func(s *settings) { s.isStamped = true })
	}},
	{"the retention is changed", false, func(w *world) {
		w.edit(func(s *settings) { s.retention = pick(w, "", "7y", "40d", "20d", "3d") })
	}},
	{"a legal hold is placed beside a short retention, or lifted", false, func(w *world) {
		w.edit(func(s *settings) { s.isOnHold, s.retention = !s.isOnHold, pick(w, "20d", "3d") })
	}},
	{"the filters are changed", false, func(w *world) {
		w.edit(func(s *settings) { s.products = pick(w, nil, products, products[:1], products[1:]) })
	}},
	{"a disk fills up", false, func(w *world) { w.fillDisk(pick(w, w.stateDisk, w.archiveDisk)) }},
	{"the API has an outage", false, func(w *world) { w.vendor.startOutage() }},
	{"the API drops records", false, func(w *world) { w.vendor.withdraw() }},
	{"the bucket has an outage", false, func(w *world) {
		w.bucket.Inject(pick(w, buckettest.Down, buckettest.Stall, buckettest.LoseReply))
		w.ledger.mayFork = true
		w.ledger.bucketIsDown = true
	}},
}

// haveMishap has one happen, and sometimes two. Half of those that can do so happen under the running daemon.
func (w *world) haveMishap() {
	chosen := []mishap{pick(w, mishaps...)}
	if w.oneIn(4) {
		chosen = append(chosen, pick(w, mishaps...))
	}
	if w.asDaemon && !slices.ContainsFunc(chosen, func(m mishap) bool { return m.stopped }) {
		w.startDaemon()
		time.Sleep(time.Duration(w.dice.Int64N(int64(pick(w, 3*time.Second, period)))))
		synctest.Wait()
		w.readOutput()
	}
	for _, m := range chosen {
		w.tally["mishap: "+m.name]++
		w.story.tell("MISHAP: %s", m.name)
		m.happen(w)
	}
}

// edit changes the config. The operator may forget to reload it.
func (w *world) edit(change func(*settings)) {
	if !w.isDaemon {
		w.stop() // A command that has run before must not lend its config to the next.
	}
	change(&w.settings)
	w.story.tell("the config now has %+v", w.settings)
	w.writeKey()
	w.writeConfig()
	w.mustReload = w.isDaemon
	if !w.oneIn(4) {
		w.reload()
	}
}

func (w *world) reload() {
	if w.isDaemon {
		w.story.tell("reload: %v", w.service.Reload())
		w.mustReload = false
	}
}

// anyBackup returns an empty one if there is none, or by bad luck.
func (w *world) anyBackup() backup {
	if len(w.backups) == 0 || w.oneIn(6) {
		w.story.tell("there is no backup")
		return backup{}
	}
	i := pick(w, len(w.backups)-1, w.dice.IntN(len(w.backups)))
	w.story.tell("from backup %d", i)
	return w.backups[i]
}

func (w *world) damageFile() {
	archive := w.copyOf(w.archiveDir())
	if len(archive) == 0 {
		return
	}
	name := pick(w, slices.Sorted(maps.Keys(archive))...)
	if w.oneIn(5) {
		name = "manifest.jsonl"
	}
	path, content := filepath.Join(w.archiveDir(), name), archive[name]
	switch kind := w.dice.IntN(4); {
	case kind == 0 || len(content) == 0:
		w.story.tell("%s is deleted", name)
		require.NoError(w.t, os.RemoveAll(path))
	case kind == 1:
		w.story.tell("%s is cut", name)
		require.NoError(w.t, os.Truncate(path, int64(w.dice.IntN(len(content)))))
	case kind == 2:
		w.story.tell("%s has a bit flipped", name)
		content[w.dice.IntN(len(content))] ^= 1
		w.writeFile(path, content)
	default:
		w.story.tell("%s is rolled back", name)
		w.writeFile(path, w.anyBackup().archive[name])
	}
}

func (w *world) damageObject() {
	keys := w.bucket.Names(w.prefix() + "/")
	if len(keys) == 0 {
		return
	}
	w.ledger.mayFork = true
	key := pick(w, keys...)
	content := w.bucket.Contents(key)[0]
	switch kind := w.dice.IntN(4); {
	case kind == 0:
		w.story.tell("%s gets a delete marker", key)
		w.bucket.Add(key, nil)
	case kind == 1 && len(content) > 0:
		w.story.tell("%s is cut", key)
		w.bucket.Purge(key)
		w.bucket.Add(key, content[:w.dice.IntN(len(content))])
	default:
		w.story.tell("%s is purged", key)
		w.bucket.Purge(key)
	}
}

// loseObjects does what a lifecycle rule on the whole prefix does, or a bucket that is restored to an earlier time.
func (w *world) loseObjects() {
	w.ledger.mayFork = true
	oldest, count := w.oneIn(2), 1+w.dice.IntN(4)
	for _, folder := range []string{"/manifest/", "/data/"} {
		keys := w.bucket.Names(w.prefix() + folder)
		if !oldest {
			slices.Reverse(keys)
		}
		for _, key := range keys[:min(count, len(keys))] {
			w.story.tell("%s is purged", key)
			w.bucket.Purge(key)
		}
	}
}

func (w *world) damageState() {
	info, err := os.Stat(w.stateFile())
	if err != nil {
		return
	}
	if !w.isDaemon && w.oneIn(2) {
		w.story.tell("it is cut")
		require.NoError(w.t, os.Truncate(w.stateFile(), w.dice.Int64N(min(info.Size(), 16<<10)+1)))
		return
	}
	w.deleteState()
}

// deleteState forgets nothing under a daemon, which still has the file open.
func (w *world) deleteState() {
	w.story.tell("the state is deleted")
	require.NoError(w.t, os.RemoveAll(w.stateFile()))
	if !w.isDaemon {
		w.ledger.replaceState(nil)
	}
}

func (w *world) restoreState(from backup) {
	if from.state == nil {
		w.deleteState()
		return
	}
	w.writeFile(w.stateFile(), from.state)
	w.ledger.replaceState(from.known)
}

func (w *world) restoreArchive(from backup) { w.putInPlace(w.archiveDir(), from.archive) }

// loseHost builds a new one as the guide to mirrors says, but the operator may skip a step.
func (w *world) loseHost() {
	w.makeRoom()
	require.NoError(w.t, errors.Join(os.RemoveAll(w.stateDir()), os.RemoveAll(w.archiveDir())))
	w.ledger.replaceState(nil)
	if !w.oneIn(3) {
		w.edit(func(s *settings) {
			s.start = time.Now().Add(-time.Duration(w.dice.Int64N(int64(12 * day)))).Truncate(time.Second)
		})
	}
	if !w.oneIn(4) {
		w.restore()
	}
}

func (w *world) endOutages() {
	w.vendor.SetBehaviour(w.vendor.usual)
	w.vendor.RenewQuota()
	w.bucket.Inject(nil)
	w.authority.Down.Store(false)
	w.ledger.bucketIsDown = false
}
