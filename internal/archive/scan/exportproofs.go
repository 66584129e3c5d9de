package scan

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"auditshipper/internal/archive"
)

// An export of format 3 also has the archive's handovers, and the stamps of its days.

// claim reads a file that nothing lists. It returns nil if that is absent, and after a fault.
func (s *exportScan) claim(name string, limit int64) ([]byte, error) {
	content, err := s.ReadSmall(name, limit)
	switch {
	case IsAbsent(err):
		return nil, nil
	case errors.Is(err, archive.ErrDamaged):
		s.addFault(name, archive.Extended, fmt.Sprintf("it is longer than the limit of %d MiB", limit>>20))
	case err != nil:
		return nil, Unreadable(err)
	}
	delete(s.unclaimed, name)
	return content, nil
}

// takeHandovers also extends the trust to each key that they link with a trusted one.
func (s *exportScan) takeHandovers() error {
	content, err := s.claim(archive.HandoversName, archive.MaxHandoversBytes)
	for line := range bytes.Lines(content) {
		line, whole := bytes.CutSuffix(line, []byte("\n"))
		e, err := archive.ParseEntry(line)
		if !whole || err != nil || !e.IsEndorsed(s.ID) {
			s.addFault(archive.HandoversName, archive.Changed, fmt.Sprintf("line %d is not a true handover of this archive", len(s.Handovers)+1))
			break
		}
		// With a stolen key, one could otherwise make up a predecessor for it that is retired only next year.
		isOutOfOrder := len(s.Handovers) > 0 && e.Time.Before(s.Handovers[len(s.Handovers)-1].Time)
		if isOutOfOrder || s.Handovers.From(e.EndorsedBy) != nil || s.Handovers.From(e.Key) != nil {
			s.addFault(archive.HandoversName, archive.RetiredKey, fmt.Sprintf("line %d contradicts an earlier line, so a retired key has signed one of them", len(s.Handovers)+1))
			break
		}
		s.Handovers = s.Handovers.with(e, line)
	}
	for _, given := range s.trust.Keys {
		for _, handover := range s.Handovers {
			if s.Handovers.lead(handover.Old, given) {
				s.trust.extend(handover.Old)
			}
			if s.Handovers.lead(given, handover.New) {
				s.trust.extend(handover.New)
			}
		}
	}
	return err
}

// takeStamps takes each list that has its token. With all of the export's days at hand, each must cover one of them.
func (s *exportScan) takeStamps(ctx context.Context, hasAllDays bool) error {
	for _, name := range slices.Sorted(maps.Keys(s.unclaimed)) {
		list, named := archive.ParseName(name)
		_, token := archive.StampFilesOf(list.Day, list.Head)
		if _, hasToken := s.unclaimed[token.Name()]; named && list.Kind == archive.StampListFile && hasToken {
			if err := s.takeStamp(list, token); err != nil {
				return err
			}
		}
	}
	// A seal that is at fault has a report of its own, and its stamp is not to blame.
	if !hasAllDays || slices.ContainsFunc(s.days, func(d Day) bool { return d.Seal == nil }) {
		return nil
	}
	byDay, err := s.StampsOf(ctx, s.Days.All())
	used := map[Stamp]bool{}
	for _, stamp := range slices.Concat(byDay...) {
		used[stamp] = true
	}
	for _, stamp := range s.Stamps {
		if !used[stamp] {
			s.addFault(stamp.List.Name(), archive.Planted, "it lists no seal of the export")
		}
	}
	return err
}

func (s *exportScan) takeStamp(listFile, tokenFile archive.File) error {
	list, listErr := s.claim(listFile.Name(), archive.MaxStampFileBytes)
	token, tokenErr := s.claim(tokenFile.Name(), archive.MaxStampFileBytes)
	if list == nil || token == nil {
		return errors.Join(listErr, tokenErr)
	}
	if _, _, err := archive.ParseStampList(list); err != nil {
		s.addFault(listFile.Name(), archive.Changed, err.Error())
		return nil
	}
	s.Stamps = append(s.Stamps, Stamp{&FileState{File: listFile, Spans: []Span{spanOfAll(list)}}, &FileState{File: tokenFile, Spans: []Span{spanOfAll(token)}}})
	return nil
}
