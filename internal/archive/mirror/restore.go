package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/platform/tempfile"
)

// Options say how a mirror is read. The zero value retries briefly and shows no progress.
type Options struct {
	Retry bucket.Retry
	// Step returns the callback for one step, such as "verifying".
	Step func(activity string) progress.Func
}

func (o Options) step(activity string) progress.Func {
	if o.Step == nil {
		return nil
	}
	return o.Step(activity)
}

// restorer reads the pieces' lines, and then the data that those still vouch for.
type restorer struct {
	from    *fetcher
	to      *destination
	options Options
	// scratch is set where the folder is removed after a verification.
	scratch bool
	// head is the last entry to restore, or empty for all. Once it is reached, the rest is not read.
	head    string
	reached bool

	pieces   []span
	removals *removals
	// broken is set once a piece's lines are lacking. The archive ends before them.
	broken bool
	// listed is the last entry of the pieces that were listed, also past a break.
	listed int64
	report Report
}

func newRestorer(b *bucket.Bucket, to *destination, o Options) *restorer {
	if o.Retry == nil {
		o.Retry = bucket.Briefly
	}
	return &restorer{
		from: &fetcher{bucket: b, retry: o.Retry}, to: to, options: o, removals: newRemovals(),
		report: Report{URL: b.URL(), Unfinished: []string{}, Leftovers: []string{}, Whole: true},
	}
}

// errNoHead says that the chain does not reach the wanted head.
var errNoHead = errors.New("does not reach the head")

// Restore makes the archive again, durably: as it was at a head, unless that is empty. The folder is
// new, empty, or that of an unfinished restore. A restore stays unfinished after an error, and if
// an object was unreadable.
func Restore(ctx context.Context, b *bucket.Bucket, dir, head string, o Options) (Report, error) {
	return restore(ctx, b, dir, head, o, func() error { return nil })
}

// restore calls check on the published folder. The marker is still there, so a run that is cut short then can be repeated too.
func restore(ctx context.Context, b *bucket.Bucket, dir, head string, o Options, check func() error) (Report, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Report{}, err
	}
	to, err := openDestination(ctx, dir)
	if err != nil {
		return Report{}, explainNoRoom(err)
	}
	defer to.close()
	r := newRestorer(b, to, o)
	r.head = head
	err = r.run(ctx)
	if err == nil {
		err = check()
	}
	if err == nil && r.report.Unreadable == 0 {
		err = to.finish()
	}
	switch {
	case err == nil:
	case errors.Is(err, errOtherChain):
		err = r.explainOtherChain()
	case errors.Is(err, errNoHead), len(r.pieces) == 0 && !r.broken:
		to.discard()
	case !durable.IsNoRoom(err):
		err = fmt.Errorf("%w. The restore is not finished, and %s keeps what it has so far. Run the same command again to go on", err, dir)
	}
	return r.report, explainNoRoom(err)
}

func explainNoRoom(err error) error {
	if !durable.IsNoRoom(err) {
		return err
	}
	return fmt.Errorf("%w. Make room for the whole archive, or name a folder on another disk, and restore again", err)
}

func (r *restorer) explainOtherChain() error {
	cause := "It may be of another mirror or another --head, or the service may have written to it since"
	if r.broken {
		cause = fmt.Sprintf("The chain in the bucket breaks at %s, because %s", r.report.firstLoss.File, r.report.firstLoss.Detail)
	}
	return fmt.Errorf("%s holds an unfinished restore that %s does not continue. %s. Keep that folder, and name a new or empty one", r.to.dir, r.report.URL, cause)
}

// inspect makes a scratch copy of the archive, which lasts while look runs.
func inspect(ctx context.Context, b *bucket.Bucket, o Options, look func(dir string, report Report) error) error {
	dir, err := os.MkdirTemp("", "auditshipper-mirror-")
	if err != nil {
		return explainScratch(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	to, err := openDestination(ctx, dir)
	if err != nil {
		return explainScratch(err)
	}
	defer to.close()
	r := newRestorer(b, to, o)
	r.scratch = true
	err = r.run(ctx)
	if err == nil {
		err = to.finish()
	}
	if _, failed := errors.AsType[*bucket.Error](err); failed && len(r.pieces) > 0 {
		return fmt.Errorf("%w. verify begins anew each time. If the mirror is too large for one run, use `auditshipper restore`, which resumes and names the same faults", err)
	} else if err != nil {
		return explainScratch(err)
	}
	return look(dir, r.report)
}

func explainScratch(err error) error {
	if _, onDisk := errors.AsType[*fs.PathError](err); !onDisk {
		return err
	}
	return fmt.Errorf("%w; set %s to a folder with room for the archive", err, tempfile.Variable)
}

// run ends with the manifest under its own name.
func (r *restorer) run(ctx context.Context) error {
	url := r.report.URL
	if err := r.readLines(ctx); err != nil {
		return refuseUnfitStore(err)
	}
	lacksHead, isShorter := r.head != "" && !r.reached, r.before(len(r.pieces)).Size < r.to.earlierSize
	switch {
	case (lacksHead || isShorter) && r.report.firstLoss.Kind == Unreadable:
		return fmt.Errorf("the chain in %s ends too soon, at %s: %s", url, r.report.firstLoss.File, r.report.firstLoss.Detail)
	case lacksHead:
		return fmt.Errorf("the chain in %s %w %s; see `auditshipper verify %[1]s`", url, errNoHead, r.head)
	case isShorter:
		return errOtherChain
	}
	if err := r.readData(ctx); err != nil {
		return err
	}
	if len(r.pieces) == 0 && len(r.report.Faults) == 0 {
		return fmt.Errorf("%s holds no mirror: it has nothing under %s. Name the URL that is the archive's mirror.url", url, manifestFolder)
	}
	if r.report.Locks.Unlocked > 0 {
		lock, _ := r.from.bucket.DefaultLock(ctx) // The report says that the locks may be hidden.
		r.report.Locks.addContainer(lock)
	}
	r.report.Pieces = len(r.pieces)
	if !r.scratch {
		if err := r.to.sync(); err != nil {
			return err
		}
	}
	return r.to.publish()
}
