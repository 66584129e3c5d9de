package scan

import (
	"cmp"
	"crypto/sha256"
	"iter"
	"reflect"
	"time"
	"unique"

	"auditshipper/internal/archive"
)

// packedDay holds an ordinary sealed day in a twentieth of the memory. Ten years of
// 200 tenants are 730,000 days.
//
// A day is packed only if unpack gives back all that was known of it. So a field that
// is missing or too narrow here can cost memory, but cannot change a verdict.
type packedDay struct {
	data, seals packedFile
	// day counts from 1970, and compared is in nanoseconds since then.
	day      int32
	records  uint32
	compared int64
	// lastSeal is nil if it is all of the file of seals.
	lastSeal *Span
	// seal has the rest of the seal, which a tenant's days share.
	seal *archive.Seal
	// missing is set if the files are gone. Expired days are like that until the chain reaches their expiry.
	missing bool
}

type packedFile struct {
	size, events, firstSeq uint32
	sum                    [sha256.Size]byte
}

func packFile(s *FileState) packedFile {
	p := packedFile{size: uint32(s.Size), events: uint32(s.Events), firstSeq: uint32(s.FirstSeq)}
	if len(s.Spans) > 0 {
		p.sum = s.Spans[0].sum
	}
	return p
}

func (p packedFile) span() Span { return Span{0, int64(p.size), int64(p.events), p.sum} }

// packDay returns nil unless the files are those of an ordinary sealed day. It reuses the shared seal if that fits.
func packDay(files []*FileState, shared *archive.Seal) *packedDay {
	seals := files[len(files)-1]
	rest := archive.Seal{Statement: archive.Statement{Tenant: unique.Make(seals.Tenant).Value()}}
	if seals.seal != nil {
		rest = *seals.seal
	}
	p := &packedDay{
		seals: packFile(seals), day: int32(seals.Day.Unix() / secondsPerDay), missing: seals.seal == nil,
		records: uint32(rest.Records), compared: rest.Compared.UnixNano(), seal: shared,
	}
	if seals.LastSeal != p.seals.span() {
		p.lastSeal = new(seals.LastSeal)
	}
	if len(files) > 1 {
		p.data, rest.Files = packFile(files[0]), nil
	}
	rest.Day, rest.Date, rest.Compared, rest.Records, rest.Events = time.Time{}, "", time.Time{}, 0, 0
	if !reflect.DeepEqual(&rest, shared) {
		p.seal = new(rest)
	}
	for _, state := range files {
		state.sum = nil // hashUpTo can make it again.
	}
	if !reflect.DeepEqual(p.unpack(), files) {
		return nil
	}
	return p
}

const secondsPerDay = int64(archive.OneDay / time.Second)

// unpack returns the data file, if the day has one, and then the file of seals.
func (p *packedDay) unpack() (files []*FileState) {
	tenant, date := p.seal.Tenant, time.Unix(int64(p.day)*secondsPerDay, 0).UTC()
	if p.data.size > 0 {
		files = append(files, p.unpackFile(p.data, archive.File{Series: archive.Series{Tenant: tenant, Day: date}, Part: 1}))
	}
	seals := p.unpackFile(p.seals, archive.SealFileOf(tenant, date))
	seals.LastSeal = *cmp.Or(p.lastSeal, new(p.seals.span()))
	if !p.missing {
		seal := *p.seal
		seal.Day, seal.Date, seal.Compared = date, date.Format(time.DateOnly), time.Unix(0, p.compared).UTC()
		seal.Records, seal.Events = int(p.records), int(p.data.events)
		for _, data := range files {
			seal.Files = []archive.SealedFile{data.AsSealed()}
		}
		seals.seal, seals.Owners = &seal, []string{seal.Owner()}
	}
	return append(files, seals)
}

func (p *packedDay) unpackFile(packed packedFile, file archive.File) *FileState {
	state := &FileState{File: file, Size: int64(packed.size), Events: int64(packed.events), FirstSeq: int64(packed.firstSeq)}
	if p.missing {
		state.setFault(archive.Removed, missing)
	} else {
		state.Spans = []Span{packed.span()}
	}
	return state
}

// Days is a list of days, most of which are packed.
type Days []storedDay

// storedDay has one of the two.
type storedDay struct {
	whole  *Day
	packed *packedDay
}

// At returns the day with that index.
func (d Days) At(i int) Day {
	if d[i].whole != nil {
		return *d[i].whole
	}
	files := d[i].packed.unpack()
	seals := files[len(files)-1]
	return Day{TenantDay: seals.TenantDay(), Data: files[:len(files)-1], Seals: seals, Seal: seals.seal}
}

// All yields the days in order, with their indexes.
func (d Days) All() iter.Seq2[int, Day] {
	return func(yield func(int, Day) bool) {
		for i := 0; i < len(d) && yield(i, d.At(i)); {
			i++
		}
	}
}
