package main

import (
	"bufio"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

const (
	// pollsPerDay is for a poll every five minutes.
	pollsPerDay = int(day / (5 * time.Minute))
	// daysToSettle is how long after a day its seal comes.
	daysToSettle = 8
	archiveID    = "BENCHMARK"
)

// polls describes the archive of a daemon whose every poll found one record for each tenant.
type polls struct {
	tenants, days, perDay int
	signed                bool
	// onPiece, which may be nil, gets each change as the objects of a mirror.
	onPiece func(key string, content []byte)
}

func (p polls) events() int { return p.tenants * p.days * p.perDay }

// pollWriter follows docs/reference/archive-format.md, in the format that the baseline reads too.
// The archive's own writer syncs each append, so it would take hours.
type pollWriter struct {
	polls
	dir      string
	key      ed25519.PrivateKey
	encoder  *zstd.Encoder
	manifest *bufio.Writer
	size     int
	last     archive.Entry
	// unsealed has the seals that are still to come, by day.
	unsealed [][]archive.Seal
}

// writePolls returns the folder of the archive, whose days are all sealed.
func (b *bench) writePolls(name string, p polls) string {
	w := &pollWriter{polls: p, dir: filepath.Join(b.dir, name)}
	w.encoder = must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1)))
	create := archive.Entry{Op: archive.OpCreate, ID: archiveID}
	if p.signed {
		w.key = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
		create.Key = w.key.Public().(ed25519.PublicKey)
	}
	check(os.Mkdir(w.dir, 0o750))
	manifest := must(os.Create(filepath.Join(w.dir, archive.ManifestName)))
	defer manifest.Close()
	w.manifest = bufio.NewWriterSize(manifest, 1<<20)
	w.addChange(nil, create)
	for d := range p.days + daysToSettle {
		if d < p.days {
			w.writeDay(d, create.Key)
		}
		if d >= daysToSettle {
			w.sealOldestDay()
		}
	}
	check(w.manifest.Flush())
	return w.dir
}

func tenantName(n int) string {
	if n == 0 {
		return "contoso"
	}
	return fmt.Sprintf("tenant-%03d", n)
}

func (w *pollWriter) writeDay(d int, publicKey []byte) {
	start := archiveStart.AddDate(0, 0, d)
	names, files := make([]string, w.tenants), make([][]byte, w.tenants)
	var tenants []string
	for n := range names {
		tenants = append(tenants, tenantName(n))
		names[n] = archive.File{Series: archive.Series{Tenant: tenants[n], Day: start}, Part: 1}.Name()
	}
	for poll, made := range simulator.Generate(uint64(d+1), w.perDay, start, start.Add(day)) {
		var added change
		for n, tenant := range tenants {
			record := must(audit.NewScanner(tenant, made.JSON).Record())
			line := append(format.JSON(nil, record.Event(tenant, uint32(poll+1), start)), '\n')
			offset := len(files[n])
			files[n] = w.encoder.EncodeAll(line, files[n])
			added.add(names[n], offset, files[n][offset:], 1)
		}
		if start.Day() == 1 && poll == 0 {
			name, lines := archive.MonthIndexOf(start).Name(), fmt.Appendf(nil, "after %d\n%s\n", w.size, strings.Join(tenants, "\n"))
			w.store(name, lines)
			added.add(name, 0, lines, 0)
		}
		w.addChange(added.data, archive.Entry{Op: archive.OpAppend, Frames: added.frames}, archive.Entry{Op: archive.OpCommit})
	}
	var seals []archive.Seal
	for n, content := range files {
		w.store(names[n], content)
		seals = append(seals, archive.Seal{
			Format: archive.BaseFormat, Archive: archiveID, Date: start.Format(time.DateOnly), Events: w.perDay, Key: publicKey,
			Statement: archive.Statement{Tenant: tenants[n], Day: start, API: "http://127.0.0.1:1", Compared: start.Add(daysToSettle * day), Records: w.perDay},
			Files:     []archive.SealedFile{{File: names[n], Bytes: int64(len(content)), SHA256: archive.HexSum(content)}},
		})
	}
	w.unsealed = append(w.unsealed, seals)
}

func (w *pollWriter) sealOldestDay() {
	var added change
	for _, seal := range w.unsealed[0] {
		name, line := archive.SealFileOf(seal.Tenant, seal.Day).Name(), must(seal.Sign(w.key))
		w.store(name, line)
		added.add(name, 0, line, 0)
	}
	w.unsealed = w.unsealed[1:]
	w.addChange(added.data, archive.Entry{Op: archive.OpSeal, Frames: added.frames})
}

// change is some frames, as the manifest lists them and as a mirror holds them.
type change struct {
	frames []archive.Frame
	data   []byte
}

func (c *change) add(file string, offset int, content []byte, events int) {
	c.frames = append(c.frames, archive.Frame{File: file, Offset: int64(offset), Length: int64(len(content)), Events: events, SHA256: archive.HexSum(content)})
	c.data = append(fmt.Appendf(c.data, "%s %d %d\n", file, offset, len(content)), content...)
}

func (w *pollWriter) addChange(data []byte, entries ...archive.Entry) {
	first := w.last.Seq + 1
	var lines []byte
	for _, e := range entries {
		e.Seq, e.Prev, e.Time, e.Format = w.last.Seq+1, w.last.Hash, archiveStart, archive.BaseFormat
		lines = append(lines, must(e.Sign(w.key))...)
		w.last = e
	}
	w.size += must(w.manifest.Write(lines))
	if w.onPiece == nil {
		return
	}
	w.onPiece(fmt.Sprintf("manifest/%012d.jsonl", first), lines)
	if data != nil {
		w.onPiece(fmt.Sprintf("data/%012d-%012d-%.16s.frames", first, w.last.Seq, w.last.Hash), data)
	}
}

func (w *pollWriter) store(name string, content []byte) {
	path := filepath.Join(w.dir, name)
	check(os.MkdirAll(filepath.Dir(path), 0o750))
	check(os.WriteFile(path, content, 0o600))
}
