package probe

// Unknown is the answer to a question that the tenant's records could not settle.
const Unknown = "unknown"

// Report is what one tenant's API showed. It holds no value from any record.
type Report struct {
	Name string `json:"name"`
	// Requests includes those for a token.
	Requests int `json:"requests"`
	// Records is how many different ones the answers rest on.
	Records int `json:"records"`

	// PageSize is nil unless a query needed more than one page.
	PageSize    *int `json:"page_size"`
	LargestPage int  `json:"largest_page"`
	// EmptyPages reports a page with a link and no record.
	EmptyPages bool `json:"empty_pages"`
	// Link is an aos.LinkForm, NotFollowed or Unknown.
	Link string `json:"link"`
	// Cap is where a query ended although there was more, or nil.
	Cap *int `json:"cap"`
	// CapPerProduct is whether that number limits one product's records, and not all.
	CapPerProduct bool `json:"cap_per_product"`

	Order string `json:"order"`
	Ties  string `json:"ties"`
	// Edges says which ends of a range are included.
	Edges         string `json:"edges"`
	TimePrecision string `json:"time_precision"`
	// TimeSpellings counts the records by the way that they write actionTime.
	TimeSpellings map[string]int `json:"time_spellings"`
	// OutsideQuery counts records whose time lies outside the range asked for.
	OutsideQuery  int    `json:"outside_query"`
	ProductFilter string `json:"product_filter"`

	// ReachDays is the age of the oldest week tried that has records, and
	// EmptyAtDays that of the next one, which has none. Either may be nil.
	ReachDays   *int `json:"reach_days"`
	EmptyAtDays *int `json:"empty_at_days"`
	// ClockSkewSeconds is the local clock less the API's, or nil if that is not told.
	ClockSkewSeconds *int `json:"clock_skew_seconds"`

	Members []Member `json:"members"`
	// PageMembers are those of a reply other than data and nextLink.
	PageMembers []string `json:"page_members"`

	// Unhandled lists the answers under which the program cannot do all its job.
	Unhandled []string `json:"unhandled"`
	// Error says why the probe ended early.
	Error string `json:"error,omitempty"`
}

// Member is one name that records have.
type Member struct {
	Name       string `json:"name"`
	Documented bool   `json:"documented"`
	// Types are the JSON types of its values.
	Types []string `json:"types"`
}

// OK reports whether the probe ran to its end and saw nothing unhandled.
func (r Report) OK() bool { return r.Error == "" && len(r.Unhandled) == 0 }

// Answers other than Unknown.
const (
	// Of Link.
	NotFollowed = "unknown-member"

	// Of Order.
	OldestFirst = "oldest-first"
	NewestFirst = "newest-first"
	NoOrder     = "none"

	// Of Ties.
	StableTies   = "stable"
	ChangingTies = "changing"
	TiesByOffset = "by-offset"

	// Of Edges.
	BothEdges   = "both"
	StartEdge   = "start"
	EndEdge     = "end"
	NeitherEdge = "neither"

	// Of TimePrecision.
	Seconds         = "seconds"
	Fractions       = "fractions"
	HiddenFractions = "hidden-fractions"

	// Of ProductFilter.
	FilterWorks   = "works"
	FilterIgnored = "ignored"
	FilterLoses   = "loses-records"
)
