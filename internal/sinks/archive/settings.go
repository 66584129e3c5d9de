// Package archive is the sink that feeds the long-term archive.
//
// Configure reads its Settings. A Manager joins those with what the state knows
// of the folder: it appends events, refuses a folder that is not the archive it
// knows, seals and stamps settled days, applies retention, verifies, repairs and mirrors.
package archive

import (
	"crypto/ed25519"
	"os"

	"github.com/robfig/cron/v3"
	"go.uber.org/zap"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/timestamp"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks"
)

// Settings is an archive sink as configured.
type Settings struct {
	// Name is the sink's. Tenant is empty unless the archive is that tenant's own.
	Name, Tenant   string
	VerifySchedule cron.Schedule
	// Mirror and Authority are each nil for none.
	Mirror    *mirror.Mirror
	Authority *timestamp.Authority

	dir string
	policy
	// previousKey endorses key, if it still signs the archive.
	key, previousKey ed25519.PrivateKey

	// These are zero for an archive that all tenants share.
	template       *pathTemplate
	mirrorTemplate *mirror.Mirror
	tenantID       string
}

// Configure reads the keys of an archive sink.
func Configure(block *setting.Block) sinks.Target {
	block.Required("path", "a folder, such as archive")
	s := Settings{Name: block.String("name", ""), dir: block.Path("path", ""), VerifySchedule: setting.Parsed(block, "verify_schedule", "@weekly", timespec.ParseSchedule)}
	if info, err := os.Stat(s.dir); err == nil && !info.IsDir() {
		block.Fail("path", "%s is a file; name a folder", s.dir)
	}
	s.template = readTemplate(block, s.dir)
	s.policy = readPolicy(block, s.template != nil)
	// Even status needs the key, to tell whether it may write to the archive.
	block.NeedCommands(func() { s.key, s.previousKey = readKeys(block) })
	s.Mirror, s.Authority = mirror.Read(block, s.dir), timestamp.Read(block)
	s.checkMirrorURL(block)
	for _, key := range []ed25519.PrivateKey{s.key, s.previousKey} {
		if key != nil && s.Mirror != nil {
			s.Mirror.Keys = append(s.Mirror.Keys, key.Public().(ed25519.PublicKey))
		}
	}
	return s.target()
}

func (s Settings) target() sinks.Target {
	return sinks.Target{
		Claim:   s.dir,
		Archive: s,
		Format:  format.JSON,
		Open: func(env sinks.Env) (sinks.Sink, error) {
			// Without the state the sink can only be checked. Writing takes a Manager.
			found, err := s.unboundWriter(env.Log).Check()
			return checker{manager: &Manager{Settings: s}, found: found, err: err}, nil
		},
	}
}

// Dir is the archive's folder.
func (s Settings) Dir() string { return s.dir }

// Head returns the end of its chain.
func (s Settings) Head() (string, error) { return reader.Head(s.dir) }

// Queue names the archive's cursor in the state.
func (s Settings) Queue() string {
	if s.tenantID == "" {
		return s.Name
	}
	return checkpoint.TenantQueue(s.Name, s.tenantID)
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
