package simulator

import "time"

// DefaultPageSize is the size of a page unless Behaviour names another.
const DefaultPageSize = 100

// Behaviour answers the questions that the vendor's documentation leaves open.
// The zero value is a well-mannered API. How a record spells its time belongs
// to the record: see Record.WithTime.
type Behaviour struct {
	// Seed drives Unordered, ShuffleMembers and FaultRate.
	Seed uint64
	// Latency delays each answer of the audit API.
	Latency time.Duration
	// ClockSkew is the server's clock less the local one. It shows in the Date
	// header, and the token service judges assertions by it.
	ClockSkew time.Duration

	// Bounds says which ends of a range are included.
	Bounds Bounds
	// Order is the order of a query's records.
	Order Order
	// FirstFilterValueOnly ignores all but the first value of each filter.
	FirstFilterValueOnly bool
	// AppearAfter, if set, hides a record until the server's clock is that far
	// past the record's time.
	AppearAfter time.Duration
	// Reach, if set, hides records that are older.
	Reach time.Duration
	// HangOver, if set, leaves queries for a wider range without an answer.
	HangOver time.Duration

	// PageSize defaults to DefaultPageSize.
	PageSize int
	// EmptyPageEvery, if 2 or more, makes the first page of a query and every
	// nth after it hold a link but no record.
	EmptyPageEvery int
	// EmptyData is how a page without records spells its data.
	EmptyData Absence
	// OffsetPaging makes a skipToken an offset into what the server holds at the
	// time, so that arrivals shift the pages. Otherwise a query is a snapshot.
	OffsetPaging bool
	// SkipTokenLifetime, if set, is how long after a query's first page its
	// skipTokens are accepted.
	SkipTokenLifetime time.Duration

	// Link is the form of nextLink.
	Link LinkForm
	// LinkOrigin, if set, replaces the origin of an AbsoluteLink, as when a
	// gateway lets the name of an internal host through.
	LinkOrigin string
	// BareLinks leaves everything but the skipToken out of a link's query.
	BareLinks bool
	// LastLink is how the last page spells its nextLink.
	LastLink Absence

	// ShuffleMembers writes a record's members in a new order each time.
	ShuffleMembers bool
	// OmitNulls leaves out a record's null members.
	OmitNulls bool
	// EscapeNonASCII writes \u escapes in place of UTF-8, as .NET does.
	EscapeNonASCII bool
	// Indent spreads each record over many lines.
	Indent bool

	// TokenLifetime is how long an access token lasts. It defaults to an hour.
	TokenLifetime time.Duration

	// FaultRate is the share of requests, from 0 to 1, that get a random one of
	// Faults or, at the token service, of TokenFaults.
	FaultRate   float64
	Faults      []Fault
	TokenFaults []Fault
	// Intercept, if set, is called before the answer to a request is worked out,
	// so records that it adds arrive between two pages. It may block, and it
	// returns a fault to answer with, or nil. Calls can be concurrent.
	Intercept func(Request) Fault
}

// Bounds says which ends of a range are included. The server compares them
// with Record.At, fraction and all.
type Bounds int

// The values of Bounds.
const (
	IncludeBoth Bounds = iota
	IncludeStart
	IncludeEnd
	IncludeNeither
)

// Order is the order of a query's records.
type Order int

// The values of Order.
const (
	OldestFirst Order = iota
	NewestFirst
	// Unordered is a different order for each query.
	Unordered
)

// LinkForm is the form of nextLink.
type LinkForm int

// The values of LinkForm.
const (
	AbsoluteLink  LinkForm = iota // https://host/aos/audit?…
	PlainHTTPLink                 // http://host/aos/audit?…, even under TLS
	RootedLink                    // /aos/audit?…
	RelativeLink                  // aos/audit?…
	QueryLink                     // ?…
)

// Absence is a way to spell a member that has nothing to say.
type Absence int

// The values of Absence.
const (
	// AsUsual is null for nextLink and [] for data.
	AsUsual Absence = iota
	AsNull
	// AsEmpty is "" for nextLink and [] for data.
	AsEmpty
	AsMissing
)
