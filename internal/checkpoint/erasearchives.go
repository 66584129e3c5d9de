package checkpoint

import "slices"

func (e *eraser) eraseArchives() error {
	archives := e.txn.table(archivesTable)
	return archives.scan(nil, nil, func(key, _ []byte) (bool, error) {
		dir := string(key)
		if slices.Contains(e.Archives, dir) {
			return true, archives.delete(key)
		}
		return true, changeJSON(archives, dir, func(a *Archive) { e.eraseFromArchive(a, e.Folders[dir]) })
	})
}

// eraseFromArchive leaves the names of files that have lost events. Without them, the
// next verification would report a loss again that the operator has accepted.
func (e *eraser) eraseFromArchive(a *Archive, folders []string) {
	for i, folder := range a.AcceptedFolders {
		if e.HasName(folder) {
			a.AcceptedFolders[i] = folderHash(folder)
		}
	}
	// Retention stops, for every tenant, at a folder that the state does not know.
	for _, folder := range folders {
		if !a.HasAccepted(folder) {
			a.AcceptedFolders = append(a.AcceptedFolders, folderHash(folder))
		}
	}
	for _, byTenant := range []map[string]Incomplete{a.Found, a.Accepted} {
		delete(byTenant, e.TenantID)
		for id, incomplete := range byTenant {
			e.redactor.redact(&incomplete.Reason)
			byTenant[id] = incomplete
		}
	}
	for activity, reason := range a.Failures {
		e.redactor.redact(&reason)
		a.Failures[activity] = reason
	}
	e.redactor.redact(&a.Fault, &a.Stamping.Error, &a.MirrorError, &a.MirrorRefusal.Reason, &a.MirrorRefusal.Fix,
		&a.MirrorAudit.Missing, &a.MirrorAudit.Damaged, &a.MirrorAudit.Hidden)
}

func (e *eraser) eraseSealings() error {
	sealings := e.txn.table(sealingsTable)
	return sealings.scan(nil, nil, func(key, _ []byte) (bool, error) {
		if slices.Contains(e.Archives, string(key)) {
			return true, sealings.delete(key)
		}
		return true, changeJSON(sealings, string(key), func(byTenant *map[string]Sealing) {
			delete(*byTenant, e.TenantID)
			for id, sealing := range *byTenant {
				e.redactor.redact(&sealing.Refusal)
				(*byTenant)[id] = sealing
			}
		})
	})
}
