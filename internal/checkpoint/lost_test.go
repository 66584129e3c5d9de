package checkpoint

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/platform/durable"
)

// replacements put content at the path, or cut the file there.
var replacements = map[string]func(path string, content []byte) error{
	"moved there": func(path string, content []byte) error {
		if err := os.WriteFile(path+".theirs", content, 0o600); err != nil {
			return err
		}
		return os.Rename(path+".theirs", path)
	},
	"copied over":  func(path string, content []byte) error { return os.WriteFile(path, content, 0o600) },
	"emptied":      func(path string, _ []byte) error { return os.Truncate(path, 0) },
	"cut":          func(path string, _ []byte) error { return os.Truncate(path, int64(3*os.Getpagesize())) },
	"made garbage": func(path string, _ []byte) error { return os.WriteFile(path, bytes.Repeat([]byte{7}, 1<<20), 0o600) },
}

// makeWasteful leaves a file that the next compaction shrinks.
func (r *rig) makeWasteful() {
	bulky, noise := records(5000, 400), rand.NewChaCha8([32]byte{})
	for i := range bulky {
		bulky[i].JSON = make([]byte, 10_000)
		_, _ = noise.Read(bulky[i].JSON)
	}
	r.add(to("a"), bulky)
	r.drain("a")
}

func TestRemovedStateIsPutBack(t *testing.T) {
	for name, remove := range map[string]func(*rig) error{
		"file":         func(r *rig) error { return os.Remove(r.file()) },
		"folder":       func(r *rig) error { return os.RemoveAll(r.dir) },
		"moved folder": func(r *rig) error { return os.Rename(r.dir, r.dir+".old") },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				core, logs := observer.New(zap.InfoLevel)
				r.log = zap.New(core)
				r.add(to("a"), records(0, 10))
				require.NoError(t, remove(r))
				require.ErrorIs(t, r.Lost(), ErrRemoved)
				assert.ErrorContains(t, r.Lost(), r.file())
				r.add(to("a"), records(10, 10))

				require.NoError(t, r.PutBack())

				require.NoError(t, r.Lost())
				assert.Equal(t, 1, logs.FilterMessageSnippet("put back").Len())
				folder, err := os.Open(r.dir)
				require.NoError(t, err)
				defer folder.Close()
				assert.True(t, sameFile(folder, r.lock))
				r.assertRefused(ErrLocked)
				r.add(to("a"), records(20, 10))

				require.NoError(t, os.RemoveAll(r.dir))
				r.reopen()
				assert.Zero(t, r.add(to("a"), records(0, 30)).New, "Close puts it back too")
				assert.Equal(t, ids(events(0, 30)), ids(r.drain("a")))
			})
		})
	}
}

func TestPutBackFollowsLinks(t *testing.T) {
	r, _ := closedState(t)
	base := t.TempDir()
	target := filepath.Join(base, "disk", "real.db")
	require.NoError(t, os.Mkdir(filepath.Dir(target), 0o700))
	require.NoError(t, os.Rename(r.file(), target))
	require.NoError(t, os.Symlink(target, r.file()))
	require.NoError(t, os.Symlink(filepath.Join("..", filepath.Base(r.dir)), filepath.Join(base, "link")))
	folder := r.dir
	r.dir = filepath.Join(base, "link")
	r.reopen()
	require.NoError(t, r.Lost())

	require.NoError(t, os.RemoveAll(filepath.Dir(target)))
	require.ErrorIs(t, r.Lost(), ErrRemoved)
	require.NoError(t, r.PutBack())
	require.NoError(t, r.Lost())
	assert.FileExists(t, target)

	require.NoError(t, os.RemoveAll(folder))
	require.NoError(t, r.PutBack())
	require.NoError(t, r.Lost())
	assert.FileExists(t, filepath.Join(folder, FileName))
	r.reopen()
	assert.Len(t, r.drain("a"), 400)
}

func TestPutBackLeavesAFolderThatAnotherHasLocked(t *testing.T) {
	r := newRig(t)
	require.NoError(t, os.RemoveAll(r.dir))
	other := &Store{}
	require.NoError(t, other.lockFolder(r.dir))

	require.ErrorIs(t, r.PutBack(), ErrLocked)
	assert.NoFileExists(t, r.file())

	require.NoError(t, other.lock.Close())
	require.NoError(t, r.PutBack())
	assert.FileExists(t, r.file())
}

func TestReplacedStateIsLeftAlone(t *testing.T) {
	for name, replace := range replacements {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				r.makeWasteful()
				backup := r.content()
				_, err := r.UpdateTenant("id", func(tenant *Tenant) { tenant.Mark = epoch })
				require.NoError(t, err)
				require.NoError(t, replace(r.file(), backup))
				theirs := r.content()

				require.ErrorIs(t, r.Add(to("a"), records(0, 10)).Wait(), ErrReplaced)
				require.ErrorIs(t, r.Lost(), ErrReplaced)
				assert.ErrorContains(t, r.Lost(), r.file())
				if _, err := r.Tenant("id"); name == "moved there" {
					require.NoError(t, err)
				} else {
					require.ErrorIs(t, err, ErrReplaced)
				}
				require.NoError(t, r.PutBack())
				r.Ping()
				time.Sleep(time.Minute) // Compaction is due.
				r.shut()

				assert.True(t, bytes.Equal(theirs, r.content()), "the file was changed")
			})
		})
	}
}

func TestHarmlessChangesAreNoLoss(t *testing.T) {
	r := newRig(t)
	r.add(to("a"), records(0, 10))
	identity := r.db.identity

	require.NoError(t, os.Chtimes(r.file(), epoch, epoch))
	require.NoError(t, os.Chmod(r.file(), 0o640))
	require.NoError(t, os.Link(r.file(), r.file()+".link"))
	require.NoError(t, os.Rename(r.file(), r.file()+".away"))
	require.NoError(t, os.Rename(r.file()+".away", r.file()))

	require.NoError(t, r.Lost())
	require.NoError(t, r.PutBack())
	assert.Same(t, identity, r.db.identity)
	r.add(to("a"), records(10, 10))
}

func TestOwnCommitsAndCompactionsAreNoLoss(t *testing.T) {
	r := newRig(t)
	var done atomic.Bool
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for !done.Load() && assert.NoError(t, r.Lost()) {
		}
	})
	for n := range 20 {
		r.add(to("a"), records(n*100, 100))
		assert.NoError(t, r.rewrite(r.renameOverOwnFile)) // The writer is idle.
	}
	done.Store(true)
	watcher.Wait()

	r.reopen()
	assert.Equal(t, ids(events(0, 2000)), ids(r.drain("a")))
}

func TestFileThatArrivesDuringARewriteIsLeftAlone(t *testing.T) {
	_, backup := closedState(t)
	for name, replace := range replacements {
		t.Run("compaction, "+name, func(t *testing.T) {
			r := newRig(t)
			var theirs []byte

			err := r.rewrite(func(from, to string) error {
				require.NoError(t, replace(to, backup))
				theirs = r.content()
				return r.renameOverOwnFile(from, to)
			})

			require.ErrorIs(t, err, ErrReplaced)
			assert.True(t, bytes.Equal(theirs, r.content()))
			assert.NoFileExists(t, r.sparePath())
		})
	}
	t.Run("putting back", func(t *testing.T) {
		r := newRig(t)
		require.NoError(t, os.Remove(r.file()))

		err := r.rewrite(func(from, to string) error {
			require.NoError(t, os.WriteFile(to, backup, 0o600))
			return durable.RenameIfFree(from, to)
		})

		require.ErrorIs(t, err, os.ErrExist)
		assert.True(t, bytes.Equal(backup, r.content()))
	})
}

func TestCopyMadeDuringATransactionIsNotWrittenTo(t *testing.T) {
	_, backup := closedState(t)
	r := newRig(t)

	_, err := r.UpdateTenant("id", func(tenant *Tenant) {
		tenant.Mark = epoch
		assert.NoError(t, os.WriteFile(r.file(), backup, 0o600))
	})

	require.ErrorIs(t, err, ErrReplaced)
	assert.True(t, bytes.Equal(backup, r.content()))
}

func TestCutBetweenTheCheckAndBeginHangsNothing(t *testing.T) {
	for _, writable := range []bool{false, true} {
		r := newRig(t)
		require.NoError(t, os.Truncate(r.file(), 0))

		require.Error(t, r.db.transact(writable, func(*bolt.Tx) error { return nil }))

		require.Error(t, r.db.transact(writable, func(*bolt.Tx) error { return nil }))
		r.shut()
	}
}

func TestCutUnderLoadHangsNothing(t *testing.T) {
	for range 20 {
		r := newRig(t)
		r.SkipSyncs()
		var users sync.WaitGroup
		for range 3 {
			users.Go(func() {
				for r.Lost() == nil {
					_, _ = r.Tenant("id")
				}
			})
		}
		changed := r.Changed()
		users.Go(func() {
			for n := 0; r.Add(to("a"), records(n, 1)).Wait() == nil; n++ {
			}
		})
		<-changed

		require.NoError(t, os.Truncate(r.file(), 0))

		users.Wait()
		require.ErrorIs(t, r.Lost(), ErrReplaced)
		r.shut()
	}
}
