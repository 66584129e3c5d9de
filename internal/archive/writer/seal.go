package writer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// sealsPerEntry bounds how long sealing keeps the sink from the folder's lock.
const sealsPerEntry = 256

// Refusal says why a day was not sealed.
type Refusal struct {
	Tenant string
	Day    time.Time
	Reason string
}

// tenantDay is one day in one tenant's folder.
type tenantDay struct {
	Tenant string
	Day    time.Time
}

func tenantDayOf(f archive.File) tenantDay { return tenantDay{f.Tenant, f.Day} }

// foldersOf lists the tenant's folders, its present one first.
func foldersOf(s archive.Statement) (names []string) {
	for _, name := range append([]string{s.Tenant}, s.EarlierNames...) {
		if folder := strings.ToLower(name); !slices.Contains(names, folder) {
			names = append(names, folder)
		}
	}
	return names
}

// Seal seals each day that has no seal of that comparison yet. It refuses a day
// whose files lack events or differ from the chain, since a seal is believed
// without the chain. It reads those files before it takes the lock.
func (w *Writer) Seal(ctx context.Context, statements []archive.Statement) (sealed int, refused []Refusal, err error) {
	// This takes back the seals that a crash left unlisted.
	if err := w.Maintain(ctx, time.Time{}); err != nil {
		return 0, nil, err
	}
	var due []archive.Statement
	for _, s := range statements {
		s.Day, s.Compared = archive.DayOf(s.Day), s.Compared.UTC().Truncate(time.Second)
		if done, err := w.hasSeal(s); err != nil {
			return 0, nil, err
		} else if !done {
			due = append(due, s)
		}
	}
	if len(due) == 0 {
		return 0, nil, nil
	}
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return 0, nil, err
	}
	defer manifest.Close()
	wanted, from := map[tenantDay][]string{}, due[0].Day
	for _, s := range due {
		for _, name := range foldersOf(s) {
			wanted[tenantDay{name, s.Day}] = nil
		}
		if s.Day.Before(from) {
			from = s.Day
		}
	}
	index := w.reader.IndexManifest(manifest, func(f archive.File) bool {
		_, isWanted := wanted[tenantDayOf(f)]
		return isWanted && !f.IsMisdated()
	})
	index.OnCommit = func(state *scan.FileState, f archive.Frame, _ bool) error {
		if day := tenantDayOf(state.File); !slices.Contains(wanted[day], f.File) {
			wanted[day] = append(wanted[day], f.File)
		}
		_, err := index.CheckFrame(state, f)
		return err
	}
	w.reader.SkipToRange(index, archive.Selection{From: from})
	if err := index.CatchUp(ctx); err != nil {
		return 0, nil, err
	}
	for batch := range slices.Chunk(due, sealsPerEntry) {
		err := w.change(ctx, func() error {
			if err := index.CatchUp(ctx); err != nil {
				return err
			}
			if len(index.Faults) > 0 {
				return w.folder.Explain(index.Faults[0])
			}
			var additions []addition
			for _, s := range batch {
				if s.StillSettled != nil && !s.StillSettled() {
					continue
				}
				seals, reason, err := w.prepareSeals(index, s, wanted)
				if err != nil {
					return err
				} else if reason != "" {
					refused = append(refused, Refusal{s.Tenant, s.Day, reason})
				} else {
					additions, sealed = append(additions, seals...), sealed+1
				}
			}
			return w.writeSeals(ctx, additions)
		})
		if err != nil {
			return 0, nil, err
		}
	}
	return sealed, refused, nil
}

// hasSeal reports whether each folder that has the day has sealed it, and one at least.
func (w *Writer) hasSeal(s archive.Statement) (found bool, err error) {
	for _, name := range foldersOf(s) {
		seal, _, err := w.folder.ReadSeal(name, s.Day)
		if err != nil {
			return false, err
		}
		if seal != nil && seal.Compared.Equal(s.Compared) {
			found, err = w.reader.SealMatchesSizes(seal, nil)
			if !found {
				return false, err
			}
		} else if _, exists, err := w.folder.SizeOf(archive.File{Series: archive.Series{Tenant: name, Day: s.Day}, Part: 1}.Name()); exists || err != nil {
			return false, err
		}
	}
	return found, nil
}

// prepareSeals returns a seal for each folder that has a part of the day, or else why there is none.
func (w *Writer) prepareSeals(index *scan.FileIndex, s archive.Statement, listed map[tenantDay][]string) (additions []addition, refusal string, err error) {
	made := archive.Seal{Format: archive.FormatVersion, Archive: w.id, Date: s.Day.Format(time.DateOnly), Statement: s, Files: []archive.SealedFile{}, Key: w.publicKey()}
	ends := map[string]int64{}
	for _, folder := range foldersOf(s) {
		for _, name := range slices.Sorted(slices.Values(listed[tenantDay{folder, s.Day}])) {
			state := index.Files[name]
			if state == nil {
				continue
			}
			if size, _, err := w.folder.SizeOf(name); err != nil {
				return nil, "", err
			} else if state.Fault != nil || size != state.Size {
				return nil, name + " is damaged; see `auditshipper repair`", nil
			}
			if state.Kind == archive.SealFile {
				ends[folder] = state.Size
			} else {
				made.Files, made.Events = append(made.Files, state.AsSealed()), made.Events+int(state.Events)
				ends[folder] += 0
			}
		}
	}
	if len(made.Files) > 1 {
		made.Events, err = w.countDistinct(made.Files)
		if err != nil {
			return nil, "", err
		}
	}
	if made.Events < s.Collected {
		return nil, fmt.Sprintf("the archive holds %d of the %d events that were collected; see `auditshipper backfill --resend`", made.Events, s.Collected), nil
	}
	if len(ends) == 0 {
		ends[foldersOf(s)[0]] = 0
	}
	for _, folder := range slices.Sorted(maps.Keys(ends)) {
		file := archive.SealFileOf(folder, s.Day)
		if size, _, err := w.folder.SizeOf(file.Name()); err != nil || size != ends[folder] {
			return nil, file.Name() + " is damaged; see `auditshipper repair`", err
		}
		made.Tenant, made.TenantID = folder, s.TenantID
		if s.TenantID == folder {
			made.TenantID = ""
		}
		line, err := made.Sign(w.key)
		if err != nil {
			return nil, "", err
		}
		additions = append(additions, newAddition(file, ends[folder], line))
	}
	return additions, "", nil
}

// countDistinct counts once an event that a repair or a new name has put into a second file.
func (w *Writer) countDistinct(files []archive.SealedFile) (int, error) {
	ids := map[audit.ID]bool{}
	for _, file := range files {
		_, err := w.reader.ReadFile(file.Target(), func(event audit.Event, _ []byte) error {
			ids[event.ID] = true
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	return len(ids), nil
}

func (w *Writer) writeSeals(ctx context.Context, seals []addition) error {
	additions, err := w.withMonthIndexes(seals)
	if err != nil || len(additions) == 0 {
		return err
	}
	e, line, err := w.next(&archive.Entry{Op: archive.OpSeal, Frames: framesOf(additions)})
	if err != nil {
		return err
	}
	lineEnd := len(line) - 1
	if err := writeAndSync(w.manifest, line[:lineEnd], w.size); err != nil {
		return err
	}
	if err := w.writeFrames(ctx, additions); err != nil {
		return err
	}
	return w.write(e, line)
}

// unsealLines returns the lines that unseal the days to which data is added.
func (w *Writer) unsealLines(data []addition) (additions []addition, err error) {
	for _, a := range data {
		if !a.Target.IsSealable() {
			continue
		}
		file := archive.SealFileOf(a.Target.Tenant, a.Target.Day)
		content, err := w.folder.ReadSmall(file.Name())
		if err != nil && !disk.IsAbsent(err) {
			return nil, err
		}
		if _, err := archive.ParseSealFile(file, content); err == nil {
			additions = append(additions, newAddition(file, int64(len(content)), archive.UnsealLine(time.Now())))
		}
	}
	return additions, nil
}
