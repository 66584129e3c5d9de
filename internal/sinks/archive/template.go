package archive

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/sinks"
)

// placeholder in a path gives each tenant an archive of its own.
const placeholder = bucket.TenantPlaceholder

// pathTemplate is a path that is cut at its placeholder.
type pathTemplate struct {
	before, after string
	// sealedFolders finds the folders by the id that their seals name. It looks only once.
	sealedFolders func() map[string]string
}

func (t *pathTemplate) with(folder string) string { return t.before + folder + t.after }

// folderIn returns what stands in the placeholder's place in dir, if dir fits the template.
func (t *pathTemplate) folderIn(dir string) (folder string, fits bool) {
	rest, begins := strings.CutPrefix(dir, t.before)
	folder, ends := strings.CutSuffix(rest, t.after)
	return folder, begins && ends && folderSyntax.MatchString(folder)
}

// root is the deepest folder that is the same for all tenants.
func (t *pathTemplate) root() string { return filepath.Dir(t.before + placeholder) }

// readTemplate returns nil for one archive that all tenants share.
func readTemplate(block *setting.Block, dir string) *pathTemplate {
	written := block.String("path", "")
	cut := strings.LastIndex(dir, placeholder)
	switch {
	case !strings.Contains(written, placeholder) || cut < 0:
		if strings.Contains(written, "{") {
			block.Warn("path", "its braces are part of the folder's name, so all tenants share one archive; the only placeholder is %s", placeholder)
		}
		return nil
	case reader.IDOf(dir) != "":
		block.Warn("path", "a folder of this very name holds an archive from before %s was a placeholder, so it stays in use and all tenants share it. "+
			"To end this warning, stop auditshipper, rename the folder and set path to its new name", placeholder)
		return nil
	case strings.Count(written, placeholder) > 1:
		block.Fail("path", "has %s more than once; write it once, as in archive/%[1]s", placeholder)
	}
	t := &pathTemplate{before: dir[:cut], after: dir[cut+len(placeholder):]}
	t.sealedFolders = sync.OnceValue(t.findSealedFolders)
	if reader.IDOf(t.root()) != "" {
		block.Fail("path", "%s is an archive itself, and anything else in it would be a fault; choose a new folder, such as tenants/%s", t.root(), placeholder)
	}
	return t
}

// checkMirrorURL refuses a mirror that is not divided as the archive is.
func (s Settings) checkMirrorURL(block *setting.Block) {
	switch {
	case s.Mirror == nil || s.Mirror.IsTemplate() == (s.template != nil):
	case s.template != nil:
		block.Fail("mirror", "path has %s, so each tenant's archive needs a mirror of its own; add %[1]s to mirror.url, as in s3://evidence/%[1]s", placeholder)
	default:
		block.Fail("mirror", "mirror.url has %s, but all tenants share this archive; add %[1]s to a new path too, or take it out of mirror.url", placeholder)
	}
}

// IsTemplate implements sinks.Archive.
func (s Settings) IsTemplate() bool { return s.template != nil && s.tenantID == "" }

// ForTenant implements sinks.Archive. Its result has the folder of the tenant's
// present name. A Manager may find the archive under an earlier one.
func (s Settings) ForTenant(name, id string) (sinks.Target, error) {
	s.Tenant, s.tenantID = name, id
	s.retention = cmp.Or(s.tenantRetention[folderOf(name)], s.retention)
	s.legalHold = slices.DeleteFunc(slices.Clone(s.legalHold), func(held string) bool { return !strings.EqualFold(held, name) })
	s.mirrorTemplate = s.Mirror
	s = s.inFolder(folderOf(name))
	if s.Mirror != nil && !s.Mirror.HasValidURL() {
		return s.target(), fmt.Errorf("for the tenant %s it gives %s, and no bucket can have that name; put %s in the prefix, or rename the tenant", name, s.Mirror.URL(), placeholder)
	}
	return s.target(), nil
}

func (s Settings) inFolder(folder string) Settings {
	s.dir = s.template.with(folder)
	if s.mirrorTemplate != nil {
		s.Mirror = s.mirrorTemplate.ForTenant(folder, s.dir)
	}
	return s
}

// SearchDir implements sinks.Archive.
func (s Settings) SearchDir() string {
	if s.template == nil {
		return s.dir
	} else if filepath.Dir(s.dir) == s.template.root() {
		return s.template.root()
	}
	return ""
}

// LostLiteralFolder returns the folder named {tenant} that this sink had before that was a
// placeholder, if the state knows one. Its volume may only be unmounted.
func (s Settings) LostLiteralFolder(archives map[string]checkpoint.Archive) string {
	if s.template == nil {
		return ""
	}
	dir := s.template.with(placeholder)
	if known := archives[dir]; known.Anchor.ID != "" && strings.EqualFold(known.Sink, s.Name) {
		return dir
	}
	return ""
}
