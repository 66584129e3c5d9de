package verify

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// ArchiveReport is one of the archives in a parent folder.
type ArchiveReport struct {
	// Name is that of its folder.
	Name     string `json:"name"`
	OK       bool   `json:"ok"`
	ID       string `json:"id"`
	Head     string `json:"head"`
	KeptFrom string `json:"kept_from,omitempty"`
}

// ErrOneHead is the error for a head that is given for several archives.
var ErrOneHead = errors.New("each tenant's archive has a head of its own")

// RunAll is Run, but also takes a parent folder, which holds an archive for each tenant. It then
// checks each archive, or only those of the policy's tenants, and adds the reports up.
func RunAll(ctx context.Context, folder scan.Folder, policy Policy, onProgress func(fraction float64, events int)) (Report, error) {
	children := folder.Children()
	if children == nil {
		return Run(ctx, folder, policy, onProgress)
	}
	all := newReport(&scan.Result{})
	all.Signed, all.Archives, all.Exceptions = true, []ArchiveReport{}, []Exception{}
	tenantsOf, err := all.choose(folder, children, policy)
	if err != nil {
		return Report{}, err
	}
	children = slices.DeleteFunc(children, func(name string) bool { return tenantsOf != nil && tenantsOf[name] == nil })
	if policy.Head != "" && len(children) > 1 {
		return Report{}, ErrOneHead
	}
	for i, name := range children {
		own := policy
		if tenantsOf != nil {
			own.Sealed = &archive.Selection{From: policy.Sealed.From, To: policy.Sealed.To, Tenants: tenantsOf[name]}
		}
		report, err := Run(ctx, folder.Sub(name), own, func(fraction float64, events int) {
			if onProgress != nil {
				onProgress((float64(i)+fraction)/float64(len(children)), int(all.Events)+events)
			}
		})
		switch {
		case errors.Is(err, archive.ErrNoArchive):
			report.addFault(archive.ManifestName, archive.Removed, "this folder is no archive; put its manifest back, or move the folder elsewhere")
		case err != nil:
			return Report{}, err
		case report.Export:
			report = Report{}
			report.addFault(".", archive.Planted, "this is an export, and no archive; verify it by itself, and keep it elsewhere")
		}
		all.add(name, report)
	}
	all.OK = len(all.Faults) == 0 && !slices.ContainsFunc(all.Archives, func(a ArchiveReport) bool { return !a.OK })
	return all, nil
}

// choose returns the policy's tenants by the child that holds them, or nil if it names none.
func (r *Report) choose(folder scan.Folder, children []string, policy Policy) (map[string][]string, error) {
	if policy.Sealed == nil || len(policy.Sealed.Tenants) == 0 {
		return nil, nil
	}
	tenantsOf := map[string][]string{}
	for _, tenant := range policy.Sealed.Tenants {
		found, err := folder.ChildrenWith(tenant, children)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			r.addFault(strings.ToLower(tenant), archive.NotSealed, "no archive here has such a tenant")
		}
		for _, child := range found {
			tenantsOf[child] = append(tenantsOf[child], tenant)
		}
	}
	return tenantsOf, nil
}

// add takes in the report of one child. The names of its files then begin with the child's.
func (r *Report) add(child string, other Report) {
	r.Archives = append(r.Archives, ArchiveReport{child, other.OK, other.ID, other.Head, other.KeptFrom})
	r.Format, r.Signed = max(r.Format, other.Format), r.Signed && other.Signed
	r.Entries, r.Stamps, r.Files = r.Entries+other.Entries, r.Stamps+other.Stamps, r.Files+other.Files
	r.Events, r.Bytes, r.UnfinishedEvents = r.Events+other.Events, r.Bytes+other.Bytes, r.UnfinishedEvents+other.UnfinishedEvents
	r.Tenants = append(r.Tenants, other.Tenants...)
	for _, key := range other.Keys {
		r.Keys = appendNew(r.Keys, key)
	}
	for _, period := range other.KeyPeriods {
		r.addKeyPeriod(period)
	}
	for _, name := range other.Unfinished {
		r.Unfinished = append(r.Unfinished, path.Join(child, name))
	}
	for _, name := range other.Ignored {
		r.Ignored = append(r.Ignored, path.Join(child, name))
	}
	for _, repair := range other.Repairs {
		repair.File = path.Join(child, repair.File)
		r.Repairs = append(r.Repairs, repair)
	}
	for _, fault := range other.Faults {
		fault.File = path.Join(child, fault.File)
		r.Faults = append(r.Faults, fault)
	}
	for _, exception := range other.Exceptions {
		exception.Tenant = cmp.Or(exception.Tenant, child)
		r.Exceptions = append(r.Exceptions, exception)
	}
}

// addKeyPeriod keeps one period for each key, from its first use in any archive to its last.
func (r *Report) addKeyPeriod(period KeyPeriod) {
	i := slices.IndexFunc(r.KeyPeriods, func(known KeyPeriod) bool { return known.Key == period.Key })
	if i < 0 {
		r.KeyPeriods = append(r.KeyPeriods, period)
		return
	}
	known := &r.KeyPeriods[i]
	if period.From.Before(known.From) {
		known.From = period.From
	}
	if period.To.After(known.To) {
		known.To = period.To
	}
	if period.Retired.After(known.Retired) {
		known.Retired = period.Retired
	}
	known.Endorsed = known.Endorsed && period.Endorsed
}
