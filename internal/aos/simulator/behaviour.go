package simulator

import "time"

// DefaultPageSize is the size of a page unless Behaviour names another.
const DefaultPageSize = 100

// Behaviour answers the questions that the vendor's documentation leaves open.
// The zero value is a well-behaved API. How a record spells its time belongs
// to the record: see Record.WithTime.
type Behaviour struct {
	// Seed drives Unordered, Ties, ShuffleMembers and FaultRate.
	Seed uint64
	// Latency delays each answer of the audit API.
	Latency time.Duration
	// ClockSkew is the server's clock less the local one. It shows in the Date
	// header, and the token service judges assertions by it. It adds to what
	// Server.SetClock has done.
	ClockSkew time.Duration
	// NoDate leaves out the Date header.
	NoDate bool

	// Bounds says which ends of a range are included.
	Bounds Bounds
	// Order is the order of a query's records.
	Order Order
	// Ties is the order of the records of one second, unless all are Unordered.
	Ties Ties
	// FirstFilterValueOnly ignores all but the first value of each filter.
	FirstFilterValueOnly bool
	// IgnoreFilters ignores them all.
	IgnoreFilters bool
	// AppearAfter, if set, hides a record until the server's clock is that far
	// past the record's time.
	AppearAfter time.Duration
	// Reach, if set, hides records that are older.
	Reach time.Duration
	// RefuseBeyondReach answers 400 to a query that begins further back than Reach.
	RefuseBeyondReach bool
	// Hide, if set, picks records that the server has and does not show, as when
	// one product's store is absent or late. now is the server's clock.
	Hide func(r Record, now time.Time) bool
	// Owns, if set, says whether a client may see a record, so that one server has several customers.
	Owns func(clientID string, r Record) bool
	// HangOver, if set, leaves queries for a wider range without an answer.
	HangOver time.Duration
	// EmptySpell answers every request with 200, no records and no link.
	EmptySpell bool
	// Cap, if set, ends a query after that many records, as if they were all.
	Cap int
	// ProductCap, if set, leaves out each product's records after that many.
	// Records that name no product count as one of their own.
	ProductCap int
	// Rewrite, if set, changes each record as it is sent, old ones too: see
	// AddMember, RespellValue, VolatileMember and LocalTime.
	Rewrite func(Record) Record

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
	// PageMembers is JSON text, such as HarmlessMembers, for every page to hold
	// beside its data.
	PageMembers string
	// Errors is where the audit API's errors give their reason.
	Errors ErrorForm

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
	// TokenBOM puts a byte-order mark before each reply of the token service.
	TokenBOM bool
	// TokenAsText labels each reply of the token service text/plain.
	TokenAsText bool

	// Quota limits each client's requests to the audit API.
	Quota Quota
	// Poison, if set, picks the records that spoil any page that holds one: see
	// Is. Such a page gets PoisonFault, which defaults to a 500.
	Poison      func(Record) bool
	PoisonFault Fault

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

// Ties is the order of the records of one second. Unless it is stable, pages
// that break inside a second repeat some of them and skip others.
type Ties int

// The values of Ties.
const (
	StableTies Ties = iota
	// RandomTies have a new order for each request.
	RandomTies
	// TiesByOffset have an order for each offset, so a query that is asked again
	// goes wrong in the same way.
	TiesByOffset
)

// ErrorForm is where an error gives its reason.
type ErrorForm int

// The values of ErrorForm.
const (
	InError   ErrorForm = iota // "error":"…"
	InMessage                  // "message":"…"
	InErrors                   // "errors":[{"message":"…"}]
)

// HarmlessMembers are undocumented, and say neither that a page failed nor that
// there is more.
const HarmlessMembers = `"statusCode":200,"message":"","error":null,"errors":[],"requestId":"0HN7:01","success":true,` +
	`"hasMore":false,"meta":{"version":"2.1","elapsedMs":512,"nextMaintenance":"Sunday"}`

// LinkForm is the form of nextLink.
type LinkForm int

// The values of LinkForm.
const (
	AbsoluteLink     LinkForm = iota // https://host/aos/audit?…
	PlainHTTPLink                    // http://host/aos/audit?…, even under TLS
	RootedLink                       // /aos/audit?…
	RelativeLink                     // aos/audit?…
	QueryLink                        // ?…
	UnprefixedLink                   // https://host/audit?…, where nothing is served
	EscapedTokenLink                 // %2B%2FMSAy…
	RawTokenLink                     // +/MSAy…
	// TokenMember is a null nextLink, with the token in a member skipToken.
	TokenMember
	// UnknownLink is a null nextLink, with a member continuationToken that no
	// parameter takes. Only a range that fits on one page can be read whole.
	UnknownLink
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
