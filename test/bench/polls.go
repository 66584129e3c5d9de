package main

import (
	"bufio"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/klauspost/compress/zstd"
	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/durable"
)

const pollsPerDay = int(day / (5 * time.Minute))

// chain writes an unsigned manifest as docs/reference/archive-format.md specifies it.
type chain struct {
	out       *bufio.Writer
	seq, size int
	head      string
}

func (c *chain) add(op, members string) {
	c.seq++
	body := fmt.Appendf(nil, `{"seq":%d,"prev":"%s","time":"2020-01-01T00:00:00Z","op":"%s","format":2%s`, c.seq, c.head, op, members)
	c.head = fmt.Sprintf("%x", sha256.Sum256(body))
	c.size += must(fmt.Fprintf(c.out, "%s,\"hash\":\"%s\"}\n", body, c.head))
}

func listFrame(file string, offset int, content []byte, members string) string {
	return fmt.Sprintf(`{"file":"%s","offset":%d,"length":%d%s,"sha256":"%x"}`, file, offset, len(content), members, sha256.Sum256(content))
}

// writePolls makes the sealed archive of five-minute polls that each found one
// record. A million appends by the archive's writer would take many minutes, so
// that only seals the days, for which it checks each frame against the manifest.
func (b *bench) writePolls(name string, days int) string {
	dir := filepath.Join(b.dir, name)
	store := func(file string, content []byte) {
		check(os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o750))
		check(os.WriteFile(filepath.Join(dir, file), content, 0o600))
	}
	check(os.Mkdir(dir, 0o750))
	manifest := must(os.Create(filepath.Join(dir, archive.ManifestName)))
	defer manifest.Close()
	c := chain{out: bufio.NewWriterSize(manifest, 1<<20)}
	c.add("create", `,"id":"BENCHMARK"`)
	encoder := must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1)))
	var settled []archive.Statement
	for d := range days {
		start := archiveStart.AddDate(0, 0, d)
		file, content := start.Format("contoso/2006/01/2006-01-02.jsonl.zst"), []byte(nil)
		for poll, made := range simulator.Generate(uint64(d+1), pollsPerDay, start, start.Add(day)) {
			record := must(audit.NewScanner("contoso", made.JSON).Record())
			event := record.Event("contoso", uint32(poll+1), start)
			offset := len(content)
			content = encoder.EncodeAll(append(format.JSON(nil, event), '\n'), content)
			frames := listFrame(file, offset, content[offset:], `,"events":1`)
			if start.Day() == 1 && poll == 0 {
				monthIndex, lines := start.Format("tenants.d/2006-01.txt"), fmt.Appendf(nil, "after %d\ncontoso\n", c.size)
				store(monthIndex, lines)
				frames += "," + listFrame(monthIndex, 0, lines, "")
			}
			c.add("append", `,"frames":[`+frames+"]")
			c.add("commit", "")
		}
		store(file, content)
		settled = append(settled, archive.Statement{
			Tenant: "contoso", Day: start, API: "http://127.0.0.1:1", Compared: start.Add(8 * day), Records: pollsPerDay, Collected: pollsPerDay,
		})
	}
	check(c.out.Flush())
	sealed, _, err := writer.New(durable.OS{}, dir, nil, zap.NewNop()).Seal(context.Background(), settled)
	check(err)
	expect("sealed days", sealed, days)
	return dir
}
