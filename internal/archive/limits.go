package archive

// These limits keep a crafted file from filling memory. Each is above what any release could write.
const (
	// MaxLineBytes is for a line of the manifest. A batch of 20,000 events that each begin a file takes about 21 MB.
	MaxLineBytes = 32 << 20
	// MaxSealBytes is for one seal. A gap in every other second of a day takes about 2.6 MB.
	MaxSealBytes = 4 << 20
	// MaxExportInfoBytes is for export.json.
	MaxExportInfoBytes = 64 << 10
	// MaxEventBytes is for a line of a data file. One record can fill a page of the API, which has up to 256 MiB.
	MaxEventBytes = 257 << 20
	// MaxFrameBytes is far above a batch with the largest record.
	MaxFrameBytes = 1 << 30
	// MaxWindowBytes is for the window of a zstd frame. Releases have used up to 2 MiB.
	MaxWindowBytes = 8 << 20
	// MaxStampHashes is for the list of a stamp, its head included.
	MaxStampHashes = 10_000
	// MaxStampFileBytes is for that list, and for its token.
	MaxStampFileBytes = 1 << 20
	// MaxHeadAge is how many entries a stamp may come after the head in its list.
	MaxHeadAge = 10_000
	// MaxHandoversBytes is for the handovers of an export, which take about 550 bytes each.
	MaxHandoversBytes = 1 << 20

	// These are for the JSON of one entry or seal. Each item takes memory, however short it is.
	maxListItems = 200_000
	maxMembers   = 64
	maxDepth     = 8
)
