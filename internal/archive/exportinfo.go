package archive

// ExportName is the file that makes a folder an export.
const ExportName = "export.json"

// ExportInfo says which seals an export should have. It is not signed.
type ExportInfo struct {
	Format  int    `json:"format"`
	Archive string `json:"archive"`
	Tenant  string `json:"tenant"`
	First   string `json:"first_day"`
	Last    string `json:"last_day"`

	Selection Selection `json:"-"`
}
