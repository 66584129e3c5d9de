// Package archive is the sink that feeds the long-term archive.
package archive

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"os"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/durable"
	"auditshipper/internal/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/timespec"
)

const day = 24 * time.Hour

type settings struct {
	dir string
	// retention is zero for ever.
	retention timespec.Span
	key       ed25519.PrivateKey
}

// Configure reads the keys path, retention and signing_key.
func Configure(block *setting.Block) sinks.Target {
	block.Required("path", "a folder, such as archive")
	s := settings{dir: block.Path("path", "")}
	if info, err := os.Stat(s.dir); err == nil && !info.IsDir() {
		block.Fail("path", "%s is a file; name a folder", s.dir)
	}
	if block.Has("retention") {
		s.retention = setting.Parsed(block, "retention", "1d", parseRetention)
	}
	if text := block.Secret("signing_key"); text != "" {
		var err error
		if s.key, err = archive.ParsePrivateKey(string(text)); err != nil && block.Has("signing_key") {
			block.Fail("signing_key", "%v", err)
		} else if err != nil {
			block.Fail("signing_key_file", "%v", err)
		}
	}
	return sinks.Target{
		Claim:   s.dir,
		Archive: &sinks.Archive{Dir: s.dir, KeptFrom: s.keptFrom, Tend: s.tend},
		Open: func(env sinks.Env) (sinks.Sink, error) {
			return &sink{settings: s, writer: s.newWriter(env.Log), heads: headLog{log: env.Log}}, nil
		},
	}
}

// parseRetention refuses less than a day, since 6m for six months would empty the archive.
func parseRetention(text string) (timespec.Span, error) {
	span, err := timespec.ParseSpan(text)
	if err == nil && span.Years == 0 && span.Rest < day {
		err = fmt.Errorf("%q is less than a day (m is minutes); write days or years, such as 180d or 7y, or remove the key to keep everything", text)
	}
	return span, err
}

func (s settings) keptFrom(now time.Time) time.Time {
	if s.retention == (timespec.Span{}) {
		return time.Time{}
	}
	return s.retention.Before(now).Truncate(day)
}

func (s settings) newWriter(log *zap.Logger) *archive.Writer {
	return archive.NewWriter(durable.OS{}, s.dir, s.key, log)
}

func (s settings) tend(ctx context.Context, keptFrom time.Time, log *zap.Logger) error {
	before, _ := archive.Head(s.dir) // Tend reports whatever is wrong.
	writer := s.newWriter(log)
	if err := writer.Tend(ctx, keptFrom); err != nil {
		return durable.ExplainWrite(s.dir, err)
	}
	if writer.Head() != before {
		logHead(log, writer.Head())
	}
	return nil
}

type sink struct {
	settings
	writer *archive.Writer
	heads  headLog
}

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	if err := s.writer.Append(ctx, batch.Events); err != nil {
		return durable.ExplainWrite(s.dir, err)
	}
	s.heads.note(s.writer.Head())
	return nil
}

func (s *sink) Lingers() {}

func (s *sink) Check(context.Context) (string, error) { return archive.Check(s.dir, s.key) }

func (s *sink) Close() error {
	s.heads.flush()
	return nil
}
