package archive

import (
	"errors"
	"time"
)

// ExportName is the file that makes a folder an export.
const ExportName = "export.json"

// ExportInfo is the content of that file. It says which seals the export should
// have, and it is not signed.
type ExportInfo struct {
	Format  int    `json:"format"`
	Archive string `json:"archive"`
	Tenant  string `json:"tenant"`
	First   string `json:"first_day"`
	Last    string `json:"last_day"`

	// Selection is the tenant and the days, parsed.
	Selection Selection `json:"-"`
}

// ParseExportInfo fails with ErrNewer or ErrDamaged.
func ParseExportInfo(content []byte) (*ExportInfo, error) {
	info := &ExportInfo{}
	err := decodeJSON(content, info)
	if info.Format > NewestFormat {
		return nil, NewerFormatError(info.Format)
	}
	first, firstErr := time.Parse(time.DateOnly, info.First)
	last, lastErr := time.Parse(time.DateOnly, info.Last)
	if errors.Join(err, firstErr, lastErr) != nil || info.Format < BaseFormat || last.Before(first) || !IsTenantFolder(info.Tenant) {
		return nil, ErrDamaged
	}
	info.Selection = Selection{From: first, To: last.Add(OneDay), Tenants: []string{info.Tenant}}
	return info, nil
}
