package archive

import (
	"cmp"
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
)

// folderFor returns what takes the placeholder's place for a tenant. That is the name that the
// tenant had when its archive began, so that a rename starts neither a new chain nor a new mirror.
func (g *Group) folderFor(s Settings) string {
	today, template := folderOf(s.Tenant), s.template
	archives, _ := g.knownArchives() // Whatever is wrong with the state, the sink reports.
	var missing string
	for _, dir := range g.ownArchives()[s.tenantID] {
		folder, fits := template.folderIn(dir)
		switch {
		case !fits:
		case reader.IDOf(dir) != "":
			return folder
		case archives[dir].Anchor.ID != "" && archives[dir].Anchor.ID != reader.IDOf(template.with(today)):
			missing = folder
		}
	}
	if missing != "" {
		return missing // The sink is then held.
	}
	// The state is new, or the folders have moved.
	state, _ := g.store.Tenant(s.tenantID)
	for _, name := range slices.Concat([]string{today}, state.Names, []string{s.tenantID}) {
		folder := folderOf(name)
		if !folderSyntax.MatchString(folder) || reader.IDOf(template.with(folder)) == "" {
			continue
		}
		if owner := template.ownerOf(folder, archives); owner == s.tenantID || owner == "" && (folder == today || !g.namesInUse[folder]) {
			return folder
		}
	}
	return cmp.Or(template.sealedFolders()[s.tenantID], today)
}

// earlierMirror is a refusal by the mirror that a renamed tenant had under its first name.
type earlierMirror struct {
	error
	settings Settings
}

func (e earlierMirror) Unwrap() error { return e.error }

// lookUnderFirstName keeps a renamed tenant from starting a new archive after the host was lost.
// Neither the state nor a folder tells its first name then, but that name is usually its id.
func (m *Manager) lookUnderFirstName(ctx context.Context) error {
	first := folderOf(m.tenantID)
	if !folderSyntax.MatchString(first) || m.group.namesInUse[first] || reader.IDOf(m.Dir()) != "" {
		return nil
	}
	earlier := m.inFolder(first)
	if earlier.dir == m.dir || !earlier.Mirror.HasValidURL() || reader.IDOf(earlier.dir) != "" {
		return nil
	}
	if failure := earlier.Mirror.Look(ctx, unsavedPosition{}); m.refusalOf(failure).Ahead {
		return earlierMirror{failure, earlier}
	}
	return nil
}

// ownerOf returns the id of the tenant whose archive has the folder, or empty if nothing tells.
func (t *pathTemplate) ownerOf(folder string, archives map[string]checkpoint.Archive) string {
	if id := archives[t.with(folder)].TenantID; id != "" {
		return id
	}
	if archiveID := reader.IDOf(t.with(folder)); archiveID != "" {
		for _, known := range archives {
			if known.Anchor.ID == archiveID && known.TenantID != "" {
				return known.TenantID // It was moved or copied here.
			}
		}
	}
	return t.sealedFor(folder)
}

// findOwnArchives returns the folders of the archives that belong to one tenant, by its id.
func (g *Group) findOwnArchives() map[string][]string {
	archives, _ := g.knownArchives() // Each manager reports a state that cannot be read.
	dirs := map[string][]string{}
	for _, dir := range slices.Sorted(maps.Keys(archives)) {
		dirs[archives[dir].TenantID] = append(dirs[archives[dir].TenantID], dir)
	}
	return dirs
}

func (t *pathTemplate) findSealedFolders() map[string]string {
	folders := map[string]string{}
	entries, _ := os.ReadDir(t.root()) // Each sink reports a folder that cannot be read.
	_, below, _ := strings.Cut(t.after, string(filepath.Separator))
	for _, entry := range entries {
		if folder, fits := t.folderIn(filepath.Join(t.root(), entry.Name(), below)); fits {
			folders[t.sealedFor(folder)] = folder
		}
	}
	return folders
}

// sealedFor returns the tenant id in the seals of the archive that has this folder, or empty.
func (t *pathTemplate) sealedFor(folder string) string {
	return reader.New(disk.ReadOnly(t.with(folder))).LikelyOwner(folderOf(folder))
}
