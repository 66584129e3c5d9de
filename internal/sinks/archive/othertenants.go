package archive

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
)

// MayExpire is false for the folder of a tenant that this state has never had, until
// that is accepted. A second instance may have been given this archive's path by mistake.
func (m tenantFacts) MayExpire(folder string) (bool, error) {
	if found, err := m.ownerOf(folder); found.poller != nil || err != nil {
		return found.poller != nil, err
	}
	known, _, _, err := m.load()
	if err != nil || known.HasAccepted(folder) {
		return err == nil, err
	}
	tenants, err := m.group.store.Tenants()
	_, found := firstWithName(tenants, folder)
	return found, err
}

// firstWithName returns the lowest id of the tenants that have had the name.
func firstWithName(tenants map[string]checkpoint.Tenant, name string) (first string, found bool) {
	for id, tenant := range tenants {
		if tenant.HasHadName(id, name) && (!found || id < first) {
			first, found = id, true
		}
	}
	return first, found
}

// otherTenants is the folders whose old days the retention spares, since MayExpire is false for them.
type otherTenants struct {
	folders  []string
	keptFrom time.Time
}

func (m *Manager) otherTenants() (o otherTenants, err error) {
	o.keptFrom = m.KeptFrom(time.Now())
	if o.keptFrom.IsZero() {
		return o, nil
	}
	source := reader.New(disk.ReadOnly(m.Dir()))
	folders, err := source.Tenants()
	for _, folder := range folders {
		mayExpire, err := tenantFacts{m}.MayExpire(folder)
		if err != nil {
			return o, err
		}
		if mayExpire {
			continue
		}
		for file, err := range source.AllFiles(archive.Selection{To: o.keptFrom, Tenants: []string{folder}}) {
			if err != nil {
				return o, err
			}
			if file.KeptDay().Before(o.keptFrom) {
				o.folders = append(o.folders, folder)
				break
			}
		}
	}
	return o, err
}

func (o otherTenants) String() string {
	return fmt.Sprintf("retention would remove the days before %s of %s, which this instance has never collected", o.keptFrom.Format(time.DateOnly), strings.Join(o.folders, ", "))
}

// NameConflict is a tenant whose name is that of another tenant's folder.
type NameConflict struct{ Name, ID, OwnerID string }

// NameConflicts returns those of the tenants, given as ids by name, whose events would go to
// another id's folder. It knows the owner from the folder's seals, or else from the state.
//
// It passes over a name that the id has had already. An earlier release allowed that,
// and to refuse it now would stop all collecting after an upgrade.
func (s Settings) NameConflicts(ids map[string]string, known map[string]checkpoint.Tenant, archives map[string]checkpoint.Archive) (conflicts []NameConflict) {
	if s.template != nil {
		if owner := s.template.ownerOf(folderOf(s.Tenant), archives); owner != "" && owner != s.tenantID {
			return []NameConflict{{s.Tenant, s.tenantID, owner}}
		}
		return nil
	}
	source := reader.New(disk.ReadOnly(s.dir))
	// It is for the sink to report an archive that cannot be read. With no new name, it is not read at all.
	folders := sync.OnceValues(source.Tenants)
	for _, name := range slices.Sorted(maps.Keys(ids)) {
		id, folder := ids[name], folderOf(name)
		if state, isKnown := known[id]; isKnown && state.HasHadName(id, folder) {
			continue
		}
		if existing, _ := folders(); !slices.Contains(existing, folder) {
			continue
		}
		ownerID := source.LikelyOwner(folder)
		if ownerID == "" {
			ownerID, _ = firstWithName(known, folder)
		}
		if ownerID != "" && ownerID != id {
			conflicts = append(conflicts, NameConflict{name, id, ownerID})
		}
	}
	return conflicts
}
