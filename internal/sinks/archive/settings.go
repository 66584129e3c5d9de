// Package archive is the sink that feeds the long-term archive.
//
// Configure reads its Settings. A Manager joins those with what the state knows
// of the folder: it appends events, refuses a folder that is not the archive it
// knows, seals and stamps settled days, applies retention, verifies, repairs and mirrors.
package archive

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"time"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/timestamp"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks"
)

// Settings is an archive sink as configured.
type Settings struct {
	VerifySchedule cron.Schedule
	// Mirror and Authority are each nil for none.
	Mirror    *mirror.Mirror
	Authority *timestamp.Authority

	dir string
	// retention is zero for ever.
	retention     timespec.Span
	retentionText string
	// previousKey endorses key, if it still signs the archive.
	key, previousKey ed25519.PrivateKey
}

// Configure reads the keys of an archive sink.
func Configure(block *setting.Block) sinks.Target {
	block.Required("path", "a folder, such as archive")
	s := Settings{dir: block.Path("path", ""), VerifySchedule: setting.Parsed(block, "verify_schedule", "@weekly", timespec.ParseSchedule)}
	if info, err := os.Stat(s.dir); err == nil && !info.IsDir() {
		block.Fail("path", "%s is a file; name a folder", s.dir)
	}
	if block.Has("retention") {
		s.retention = setting.Parsed(block, "retention", "1d", func(text string) (timespec.Span, error) {
			s.retentionText = text
			return parseRetention(text)
		})
	}
	// Even status needs the key, to tell whether it may write to the archive.
	block.NeedCommands(func() { s.key, s.previousKey = readKeys(block) })
	s.Mirror, s.Authority = mirror.Read(block, s.dir), timestamp.Read(block)
	name := block.String("name", "")
	return sinks.Target{
		Claim:   s.dir,
		Archive: s,
		Format:  format.JSON,
		Open: func(env sinks.Env) (sinks.Sink, error) {
			// Without the state the sink can only be checked. Writing takes a Manager.
			found, err := s.unboundWriter(env.Log).Check()
			return checker{manager: &Manager{Name: name, Settings: s}, found: found, err: err}, nil
		},
	}
}

// parseRetention refuses less than a day, since 6m for six months would empty the archive.
func parseRetention(text string) (timespec.Span, error) {
	span, err := timespec.ParseSpan(text)
	if err == nil && span.Length() < day {
		err = fmt.Errorf("%q is less than a day (m is minutes); write days, months or years, such as 180d, 6mo or 7y, or remove the key to keep everything", text)
	}
	return span, err
}

// Dir is the archive's folder.
func (s Settings) Dir() string { return s.dir }

// Head returns the end of its chain.
func (s Settings) Head() (string, error) { return reader.Head(s.dir) }

// Retention is the setting as it was written, or empty for ever.
func (s Settings) Retention() string { return s.retentionText }

// KeptFrom returns the first day within the retention, or zero for all.
func (s Settings) KeptFrom(now time.Time) time.Time {
	if s.retention == (timespec.Span{}) {
		return time.Time{}
	}
	return s.retention.Before(now).Truncate(day)
}

// MirrorPlace identifies the mirror's bucket and prefix, which only one archive may use. It is empty for no mirror.
func (s Settings) MirrorPlace() string {
	if s.Mirror == nil {
		return ""
	}
	return s.Mirror.Place()
}

// unboundWriter returns a writer that accepts whatever archive it finds in the folder.
func (s Settings) unboundWriter(log *zap.Logger) *writer.Writer {
	w := writer.New(durable.OS{}, s.dir, s.key, log)
	w.Previous = s.previousKey
	return w
}
