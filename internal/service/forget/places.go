package forget

import (
	"cmp"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
)

// Holding is how a place holds the tenant, which decides what can be done about it.
type Holding string

const (
	// Own holds no other tenant, and can be handed over or deleted whole.
	Own Holding = "own"
	// SharedArchive fails `verify` if a part of it is deleted.
	SharedArchive Holding = "shared_archive"
	// Mixed has the tenant's events among others.
	Mixed Holding = "mixed"
	// Possible may never have had the tenant: the state does not record which sinks took whom.
	Possible Holding = "possible"
)

// Place is something outside the state that holds the tenant.
type Place struct {
	Holding Holding `json:"holding"`
	Sink    string  `json:"sink"`
	// Type is the sink's, or "mirror". It is empty if that is no longer known.
	Type     string `json:"type,omitempty"`
	Location string `json:"location,omitempty"`
	// Head is the end of an own archive's chain, which the state forgets too.
	Head string `json:"head,omitempty"`
	// Retention is the one in force in a shared archive, if there is one.
	Retention string `json:"retention,omitempty"`
	// Warning says what to settle before handing it over or deleting it.
	Warning string `json:"warning,omitempty"`
}

// The types of an archive's two places.
const (
	ArchiveType = "archive"
	MirrorType  = "mirror"
)

func (p *Plan) addArchives() error {
	for _, dir := range slices.Sorted(maps.Keys(p.archives)) {
		switch known := p.archives[dir]; known.TenantID {
		case p.ID:
			p.addOwnArchive(dir, known, Own)
		case "":
			if err := p.addOtherArchive(dir, known); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *Plan) addOwnArchive(dir string, known checkpoint.Archive, holding Holding) {
	p.departure.Archives = append(p.departure.Archives, dir)
	place := Place{Holding: holding, Sink: known.Sink, Type: ArchiveType, Location: dir, Head: known.Anchor.Head}
	var warnings []string
	if known.LegalHold && known.Waiting == "" { // A retention waits only once the hold is lifted.
		warnings = append(warnings, "it was under legal hold until the tenant left the config, so make sure that the hold has ended")
	}
	// A shared archive may have been moved into the tenant's place.
	folders, _ := reader.New(disk.ReadOnly(dir)).Tenants() // Whoever hands it over finds out that it cannot be read.
	if others := slices.DeleteFunc(folders, func(folder string) bool { return slices.Contains(p.tenant.aliases(), folder) }); len(others) > 0 {
		warnings = append(warnings, "it also has the folders "+strings.Join(others, ", ")+", which may be other tenants'")
	}
	place.Warning = strings.Join(warnings, "; ")
	p.Places = append(p.Places, place)
	p.addMirror(known, holding)
}

func (p *Plan) addMirror(known checkpoint.Archive, holding Holding) {
	place := Place{Holding: holding, Sink: known.Sink, Type: MirrorType, Location: mirrorOf(known)}
	if holding == Own && known.Mirror.End.Seq < known.Anchor.Seq {
		place.Warning = "it was not sent the end of the archive, so hand over the folder"
	}
	if place.Location != "" {
		p.Places = append(p.Places, place)
	}
}

func mirrorOf(known checkpoint.Archive) string { return cmp.Or(known.MirrorURL, known.Mirror.Place) }

// addOtherArchive is for an archive that any tenant may write to. It may still have been this one's alone, through the sink's `tenants`.
func (p *Plan) addOtherArchive(dir string, known checkpoint.Archive) error {
	sealings, err := p.store.Sealings(dir)
	if err != nil {
		return err
	}
	_, wasSealed := sealings[p.ID]
	delete(sealings, p.ID)
	inConfig := slices.ContainsFunc(p.config.Sinks, func(sink config.Sink) bool { return sink.Archive != nil && sink.Claim == dir })
	mayBeOwn := !inConfig && len(sealings) == 0
	isNamed := p.isNamedAfter(known.Sink) || p.isNamedAfter(filepath.Base(dir))

	source := reader.New(disk.ReadOnly(dir))
	all, err := source.Tenants()
	isReadable := err == nil && reader.IDOf(dir) != ""
	folders := slices.DeleteFunc(slices.Clone(all), func(folder string) bool { return !p.ownsFolder(source, folder) })
	hasOthers := slices.ContainsFunc(all, func(folder string) bool { return !p.departure.HasName(folder) })
	switch {
	case mayBeOwn && isReadable && !hasOthers && (len(folders) > 0 || wasSealed || isNamed):
		p.addOwnArchive(dir, known, Own)
		return nil
	case mayBeOwn && !isReadable && isNamed:
		p.addOwnArchive(dir, known, Possible)
		return nil
	case len(folders) > 0:
		if !inConfig {
			known.Retention = "" // No sink applies it any more.
		}
		for _, folder := range folders {
			p.Places = append(p.Places, Place{Holding: SharedArchive, Sink: known.Sink, Type: ArchiveType, Location: filepath.Join(dir, folder), Retention: known.Retention})
		}
		p.addMirror(known, SharedArchive)
	case wasSealed || !isReadable && known.Anchor.Head != "":
		// Its days have expired here, or the archive's disk is not mounted.
		p.Places = append(p.Places, Place{Holding: Possible, Sink: known.Sink, Type: ArchiveType, Location: dir})
		p.addMirror(known, Possible)
		if !isReadable {
			folders = p.tenant.aliases()
		}
	}
	p.keepInArchive(dir, known, folders)
	return nil
}

// ownsFolder asks the seals about a name that another tenant has had too. With no seal, the folder may be either's.
func (p *Plan) ownsFolder(source *reader.Reader, folder string) bool {
	return p.departure.HasName(folder) || slices.Contains(p.tenant.aliases(), folder) && cmp.Or(source.LikelyOwner(folder), p.ID) == p.ID
}

// keepInArchive notes what the record of an archive that goes on must still say of the tenant.
func (p *Plan) keepInArchive(dir string, known checkpoint.Archive, folders []string) {
	p.departure.Folders[dir] = folders
	if len(folders) > 0 || slices.ContainsFunc(known.AcceptedFolders, p.departure.HasName) {
		p.keep("a hash of its folder's name in the archive "+known.Sink, "retention stops at a folder that the state does not know")
	}
	for _, file := range slices.Concat(known.BeyondRepair, known.AcceptedFiles) {
		if folder, _, _ := strings.Cut(file, "/"); p.departure.HasName(folder) {
			p.keep("the file name "+file+" of the archive "+known.Sink, "that file has lost events, and each verification finds it until it expires")
		}
	}
	if slices.ContainsFunc([]string{dir, known.Sink, mirrorOf(known)}, p.isNamedAfter) {
		p.keep("the path, the sink's name and the mirror of the archive "+dir, "one of them has the tenant's name, but the archive is still in the config or may hold other tenants")
	}
}

// isNamedAfter reports whether a sink's name or a path has one of the tenant's names as a part, as in contoso-siem.
// The sink contoso-eu-siem is not named after contoso while there is a tenant contoso-eu.
func (p *Plan) isNamedAfter(text string) bool {
	text = strings.ToLower(text)
	for _, name := range p.departure.Names {
		if !hasPart(text, name) {
			continue
		}
		isAnothers := false
		for other := range p.departure.OtherNames {
			isAnothers = isAnothers || strings.Contains(other, name) && hasPart(text, other)
		}
		if !isAnothers {
			return true
		}
	}
	return false
}

func hasPart(text, part string) bool {
	return strings.Contains(text, part) && regexp.MustCompile(`(^|[^a-z0-9])`+regexp.QuoteMeta(part)+`($|[^a-z0-9])`).MatchString(text)
}

// addSinks adds all but archives. Only a sink with a cursor was ever sent anything.
func (p *Plan) addSinks() {
	hasArchive := map[string]bool{}
	for _, known := range p.archives {
		hasArchive[strings.ToLower(known.Sink)] = true
	}
	for _, name := range slices.Sorted(maps.Keys(p.cursors)) {
		if owner := checkpoint.SinkOfQueue(name); owner != name {
			// This is the queue of one tenant's archive, which addArchives lists.
			if name == checkpoint.TenantQueue(owner, p.ID) {
				p.departure.Sinks = append(p.departure.Sinks, name)
			}
			continue
		}
		sink, inConfig := p.sinkNamed(name)
		p.departure.StoresApart[name] = sink.StoresTenantsApart
		if !inConfig && p.isNamedAfter(name) {
			p.departure.Sinks = append(p.departure.Sinks, name)
		}
		switch {
		case inConfig && sink.Archive == nil:
			p.addSink(sink)
		case !inConfig && !hasArchive[name]:
			p.Places = append(p.Places, Place{Holding: Possible, Sink: name})
		}
	}
}

func (p *Plan) addSink(sink config.Sink) {
	// A sink's `tenants` can no longer name a tenant that has left.
	takesAll := len(sink.Tenants) == 0
	place := Place{Holding: Possible, Sink: sink.Name, Type: sink.Type}
	if takesAll {
		place.Holding = Mixed
	}
	if sink.Locate == nil {
		p.Places = append(p.Places, place)
		return
	}
	for _, name := range p.tenant.names {
		location, found := sink.Locate(name), place
		found.Location = location.Path
		switch {
		case location.Checked && !location.Found:
			found.Holding = Possible // Its files may have been rotated or moved.
		case location.Own && !p.departure.HasName(name):
			found.Holding = Mixed
		case location.Own && (takesAll || location.Found):
			found.Holding = Own
		}
		if !slices.Contains(p.Places, found) {
			p.Places = append(p.Places, found)
		}
	}
}

// keepSinkNames notes the sinks that are named after the tenant, and stay all the same.
func (p *Plan) keepSinkNames(removed []string) {
	for _, name := range slices.Sorted(maps.Keys(p.cursors)) {
		if name == checkpoint.SinkOfQueue(name) && p.isNamedAfter(name) && !slices.Contains(removed, name) {
			p.keep("the name of the sink "+name, "it is still in the config, or events of other tenants wait for it")
		}
	}
}
