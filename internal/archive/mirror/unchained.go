package mirror

import (
	"context"
	"os"
	"path"
	"strings"

	"auditshipper/internal/platform/bucket"
)

// UnchainedFolder gets the events that lie beyond a break in the chain.
const UnchainedFolder = "unchained"

func unchainedName(key string) string { return path.Join(UnchainedFolder, path.Base(key)+".jsonl.zst") }

// explainBeyond accounts for data that lies past the last piece. A writer leaves
// that of one piece at most, unless it has gone on since the lines were listed.
func (r *restorer) explainBeyond(ctx context.Context, objects []bucket.Object) error {
	next, newest := r.listed+1, objects[len(objects)-1].Key
	if last, _ := parseDataKey(newest); last > next && !r.broken {
		goneOn := false
		for object, err := range r.from.list(ctx, manifestKey(next)) {
			if err != nil {
				return err
			}
			goneOn = goneOn || object.Key == manifestKey(next)
		}
		r.broken = !goneOn
		if r.broken {
			r.report.addLoss(manifestKey(next), Missing, "the entries from %d on are gone, though %s came after them", next, newest)
		}
	}
	if r.broken {
		return r.salvageAll(ctx, objects)
	}
	for _, object := range objects {
		r.report.Unfinished = append(r.report.Unfinished, object.Key)
		if err := r.dropUnchained(object.Key); err != nil {
			return err
		}
	}
	return nil
}

// salvageAll keeps events for which the chain no longer vouches, apart from the others.
// A scratch copy keeps none, but names the objects that it cannot read.
func (r *restorer) salvageAll(ctx context.Context, objects []bucket.Object) error {
	onProgress, done := r.options.step("reading beyond the break"), 0
	each := func(yield func(bucket.Object, error) bool) {
		for i := 0; i < len(objects) && yield(objects[i], nil); {
			i++
		}
	}
	isLacking := func(key string) bool {
		info, err := os.Stat(r.to.path(unchainedName(key)))
		return err != nil || info.Size() == 0
	}
	return r.from.visitAll(ctx, each, isLacking, func(object *fetched) error {
		done++
		onProgress.Report(float64(done)/float64(len(objects)), 0)
		if isLacking(object.Key) {
			return r.salvage(ctx, object)
		}
		r.report.Unchained++
		r.report.Resumed++
		return nil
	})
}

func (r *restorer) salvage(ctx context.Context, object *fetched) error {
	for c, err := range object.copies(ctx) {
		if isUnreadable(err) {
			r.report.addUnreadable(object.Key, err)
			return nil
		} else if err != nil || r.scratch {
			return err
		}
		var events []byte
		for file, content := range framesIn(c.content) {
			if strings.HasSuffix(file, ".jsonl.zst") {
				events = append(events, content...)
			}
		}
		if len(events) > 0 {
			r.report.Unchained++
			return r.to.replace(unchainedName(object.Key), events)
		}
	}
	return nil
}

// dropUnchained removes what an earlier run has salvaged from data that no longer lies beyond a break.
func (r *restorer) dropUnchained(key string) error {
	if first, _ := parseDataKey(key); first == 0 || !r.to.resumed {
		return nil
	}
	return r.to.remove(unchainedName(key))
}
