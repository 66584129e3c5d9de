package evidence_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
)

// This file is a second verifier. It follows docs/reference/archive-format.md, and
// imports nothing of the program, so that the page is known to be enough.

type specFrame struct {
	File, SHA256           string
	Offset, Length, Events int
	// by is the entry that lists it.
	by *specEntry
}

type specEntry struct {
	Seq, Format                int
	Prev, Op, ID, Before, Hash string
	Time                       time.Time
	Key, Sig, Endorsement      []byte
	EndorsedBy                 []byte `json:"endorsed_by"`
	Frames                     []specFrame
	Dropped                    []string
	Repairs                    []struct {
		File    string
		Retired bool
	}
	// These are the key in force, and each file's frames, as they stand at the entry.
	keyInForce []byte
	listed     map[string][]specFrame
}

type specSeal struct {
	Seal, Records, Events int
	Archive, Day, Tenant  string
	TenantID              string `json:"tenant_id"`
	Products              []string
	GeoLocations          []string `json:"geo_locations"`
	Compared              time.Time
	Files                 []struct {
		File, SHA256 string
		Bytes        int
	}
	Key, Sig []byte
	Hash     string
}

func (s specSeal) id() string {
	if s.TenantID != "" {
		return s.TenantID
	}
	return s.Tenant
}

// specFolder is an archive or an export that is being verified.
type specFolder struct {
	files map[string]string
	keys  [][]byte
	// listed has each file's frames at the end of the chain.
	listed map[string][]specFrame
	// valid has, by the name of its file, each last seal whose files have not changed.
	valid map[string]specSeal
	// ids has each folder's tenant id.
	ids       map[string]string
	handovers []*specEntry
}

var (
	entryEnd   = regexp.MustCompile(`^(.*),"hash":"[0-9a-f]{64}"(,"sig":"[A-Za-z0-9+/]{86}==")?}\n$`)
	sealEnd    = regexp.MustCompile(`^(.*),"(?:sig|hash)":"[^"]*"}\n$`)
	sealable   = regexp.MustCompile(`^([a-z0-9_-]+)/\d{4}/\d\d/(\d{4}-\d\d-\d\d)(\.[1-9]\d*)?\.jsonl\.zst$`)
	memberName = regexp.MustCompile(`^[a-z0-9_]*$`)
	systemFile = regexp.MustCompile(`^((?i:\.snapshots?|[~#]snapshot|\.zfs|@eaDir|#recycle|\.DS_Store|\.fseventsd|\.Spotlight-V100|\.TemporaryItems|\.Trashes|` +
		`Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information)|__MACOSX|\.(_|nfs|smbdelete|fuse_hidden).+|.+[:\x{F03A}]Zone\.Identifier)$`)
)

func sum(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

func publicKey(key []byte) ed25519.PublicKey { return key }

func sealFileOf(folder, day string) string {
	return fmt.Sprintf("%s/%s/%s/%s.seal.jsonl", folder, day[:4], day[5:7], day)
}

// verifyBySpecification returns the first fault as an error.
func verifyBySpecification(files map[string]string, keys [][]byte, head string) (*specFolder, error) {
	f := &specFolder{files: maps.Clone(files), keys: keys, valid: map[string]specSeal{}, ids: map[string]string{}}
	maps.DeleteFunc(f.files, func(name, _ string) bool {
		return slices.ContainsFunc(strings.Split(name, "/"), systemFile.MatchString)
	})
	if _, isArchive := files["manifest.jsonl"]; isArchive {
		return f, f.verifyArchive(head)
	}
	if head != "" {
		return f, errors.New("an export has no head")
	}
	return f, f.verifyExport()
}

// parseJSON applies the section "JSON", but for escapes, which the decoder hides.
func parseJSON[T any](text string, into *T) error {
	if err := checkMembers(json.NewDecoder(strings.NewReader(text))); err != nil {
		return err
	}
	return json.Unmarshal([]byte(text), into)
}

func checkMembers(decoder *json.Decoder) error {
	token, err := decoder.Token()
	if _, opens := token.(json.Delim); err != nil || !opens {
		return err
	}
	for seen := map[string]bool{}; decoder.More(); {
		if token == json.Delim('{') {
			next, _ := decoder.Token() // Unmarshal reports what is no JSON.
			name, _ := next.(string)
			if seen[name] || !memberName.MatchString(name) {
				return fmt.Errorf("the member %q", name)
			}
			seen[name] = true
		}
		if err := checkMembers(decoder); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}

func (f *specFolder) verifyArchive(head string) error {
	id, entries, err := f.readChain(head)
	if err != nil {
		return err
	}
	last, hashes := entries[len(entries)-1], []string{}
	for _, e := range entries {
		hashes = append(hashes, e.Hash)
		if !f.trusts(e.keyInForce) {
			return errors.New("a signature is by another key")
		}
	}
	// An unfinished append may have left bytes that are not yet part of the archive.
	for _, frame := range last.Frames {
		if content := f.files[frame.File]; last.Op == "append" && len(content) <= frame.Offset+frame.Length {
			f.files[frame.File] = content[:min(frame.Offset, len(content))]
		}
	}
	maps.DeleteFunc(f.files, func(name, content string) bool { return last.Op == "append" && content == "" })
	for name, frames := range f.listed {
		if err := f.checkFile(name, frames); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(f.listed)) {
		if !strings.HasSuffix(name, ".seal.jsonl") {
			continue
		}
		if err := f.checkSealFile(name, id); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	if len(f.files) != len(f.listed)+1 {
		return errors.New("it has a file that is not listed")
	}
	return f.checkStampLists(hashes)
}

// readChain makes steps 1 to 3, and looks for the head.
func (f *specFolder) readChain(head string) (id string, entries []*specEntry, err error) {
	f.listed = map[string][]specFrame{}
	last, sawHead := &specEntry{}, head == ""
	for line := range strings.Lines(f.files["manifest.jsonl"]) {
		e := &specEntry{keyInForce: last.keyInForce}
		parts := entryEnd.FindStringSubmatch(line)
		if parts == nil || parseJSON(line, e) != nil || sum(parts[1]) != e.Hash || e.Format > 3 || e.Format < 3 && (last.Format == 3 || e.Op == "stamp") {
			return "", nil, errors.New("a line is no entry")
		}
		open := last.Op == "append" || last.Op == "expire" || last.Op == "repair"
		if e.Seq != last.Seq+1 || e.Prev != last.Hash || (e.Seq == 1) != (e.Op == "create") || e.Op != "key" && open != (e.Op == "commit") {
			return "", nil, errors.New("a link is broken")
		}
		if e.Op == "create" {
			id = e.ID
		}
		if e.EndorsedBy != nil && (!bytes.Equal(e.EndorsedBy, last.keyInForce) || f.takeHandover(e, id) != nil) {
			return "", nil, errors.New("a handover is false")
		}
		if e.Op == "create" || e.Op == "key" {
			e.keyInForce = e.Key
		}
		if key := e.keyInForce; f.retirementOf(key) != nil || (key == nil) != (e.Sig == nil) || key != nil && !ed25519.Verify(key, []byte("auditshipper archive 1\n"+e.Hash), e.Sig) {
			return "", nil, errors.New("a signature is false, or by a retired key")
		}
		f.applyEntry(e, last)
		sawHead, last, entries = sawHead || e.Hash == head, e, append(entries, e)
	}
	if !sawHead || last.Seq == 0 {
		return "", nil, errors.New("the head is missing")
	}
	return id, entries, nil
}

func (f *specFolder) applyEntry(e, before *specEntry) {
	e.listed = maps.Clone(f.listed)
	committed := e
	if before.Op == "append" {
		committed = before
	}
	for _, frame := range committed.Frames {
		if frame.by = committed; e.Op != "append" && !slices.Contains(e.Dropped, frame.File) {
			f.listed[frame.File] = append(slices.Clip(f.listed[frame.File]), frame)
		}
	}
	for _, repair := range e.Repairs {
		if repair.Retired {
			delete(f.listed, repair.File)
		}
	}
	maps.DeleteFunc(f.listed, func(name string, _ []specFrame) bool { return e.Op == "expire" && retentionDay(name) < e.Before })
}

func retentionDay(name string) string {
	if month, err := time.Parse("tenants.d/2006-01.txt", name); err == nil {
		return month.AddDate(0, 1, -1).Format(time.DateOnly)
	}
	if _, filed, found := strings.Cut(name, ".filed-"); found {
		return filed[:10]
	}
	return path.Base(name)[:10]
}

func totals(frames []specFrame) (length, events int) {
	for _, frame := range frames {
		length, events = length+frame.Length, events+frame.Events
	}
	return length, events
}

// checkFile makes steps 4 and 5.
func (f *specFolder) checkFile(name string, frames []specFrame) error {
	content, end := f.files[name], 0
	for _, frame := range frames {
		if frame.Offset != end || len(content) < end+frame.Length || sum(content[end:end+frame.Length]) != frame.SHA256 {
			return errors.New("a frame does not match")
		}
		end += frame.Length
	}
	if len(content) != end {
		return errors.New("it is too long")
	}
	if !strings.HasSuffix(name, ".zst") {
		return nil
	}
	ids, err := idsIn(content)
	if _, events := totals(frames); err == nil && len(ids) != events {
		return errors.New("it has another number of events")
	}
	return err
}

// idsIn reads only the first megabyte, which is more than a sound vector has.
func idsIn(content string) (ids []string, err error) {
	decoder, err := zstd.NewReader(strings.NewReader(content), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	text, err := io.ReadAll(io.LimitReader(decoder, 1<<20))
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, `{"id":"`) || len(line) < 40 || !strings.HasSuffix(line, "\n") {
			return nil, errors.New("a line is no event")
		}
		ids = append(ids, line[7:39])
	}
	return ids, err
}

// checkSealFile makes step 6.
func (f *specFolder) checkSealFile(name, archiveID string) error {
	for _, frame := range f.listed[name] {
		line := f.files[name][frame.Offset : frame.Offset+frame.Length]
		delete(f.valid, name)
		if frame.by.Op != "seal" {
			if !regexp.MustCompile(`^\{"unsealed":"[^"]*"}\n$`).MatchString(line) {
				return errors.New("an append adds a seal")
			}
			continue
		}
		seal, err := parseSeal(name, line)
		if err != nil {
			return err
		}
		if seal.Archive != archiveID || !bytes.Equal(seal.Key, frame.by.keyInForce) || !f.matchesFiles(seal, frame.by.listed) {
			return errors.New("a seal does not match the chain")
		}
		f.ids[seal.Tenant] = seal.id()
		if f.matchesFiles(seal, f.listed) {
			f.valid[name] = seal
		}
	}
	if seal, isValid := f.valid[name]; isValid {
		return f.checkDistinctIDs(seal)
	}
	return nil
}

// parseSeal makes the five checks that need only the seal.
func parseSeal(name, line string) (seal specSeal, err error) {
	parts := sealEnd.FindStringSubmatch(line)
	if parts == nil || parseJSON(line, &seal) != nil || seal.Seal != 2 {
		return seal, errors.New("a seal is not well formed")
	}
	day, err := time.Parse(time.DateOnly, seal.Day)
	seen := map[string]bool{}
	for _, file := range seal.Files {
		if match := sealable.FindStringSubmatch(file.File); match == nil || match[2] != seal.Day || file.Bytes < 1 || seen[file.File] {
			return seal, errors.New("a seal lists a wrong name")
		}
		seen[file.File] = true
	}
	queries := max(len(seal.Products), 1) * max(len(seal.GeoLocations), 1)
	switch {
	case seal.Key == nil && seal.Hash != sum(parts[1]), seal.Key != nil && !ed25519.Verify(seal.Key, []byte("auditshipper seal 2\n"+parts[1]), seal.Sig):
		return seal, errors.New("a seal's signature is false")
	case err != nil || name != sealFileOf(seal.Tenant, seal.Day):
		return seal, errors.New("a seal is of another tenant or day")
	case seal.Compared.Before(day.AddDate(0, 0, 1)):
		return seal, errors.New("a seal was compared too early")
	case min(seal.Records, seal.Events) < 0 || (seal.Events == 0) != (len(seal.Files) == 0) || seal.Records > seal.Events*queries:
		return seal, errors.New("a seal's counts disagree")
	}
	return seal, nil
}

func dataOf(listed map[string][]specFrame, folder, day string) (names []string) {
	for name := range listed {
		if match := sealable.FindStringSubmatch(name); match != nil && match[1] == folder && match[2] == day {
			names = append(names, name)
		}
	}
	return names
}

func (s specSeal) folders() []string {
	folders := []string{s.Tenant}
	for _, file := range s.Files {
		folders = append(folders, strings.Split(file.File, "/")[0])
	}
	slices.Sort(folders)
	return slices.Compact(folders)
}

// matchesFiles makes the checks Files and Events against the chain at some entry.
func (f *specFolder) matchesFiles(seal specSeal, listed map[string][]specFrame) bool {
	wanted, lines := 0, 0
	for _, folder := range seal.folders() {
		wanted += len(dataOf(listed, folder, seal.Day))
	}
	for _, file := range seal.Files {
		length, events := totals(listed[file.File])
		_, isKept := f.listed[file.File]
		if length != file.Bytes || isKept && sum(f.files[file.File][:length]) != file.SHA256 {
			return false
		}
		lines += events
	}
	return wanted == len(seal.Files) && (seal.Events == lines || seal.Events < lines && len(seal.Files) > 1)
}

func (f *specFolder) checkDistinctIDs(seal specSeal) error {
	var all []string
	for _, file := range seal.Files {
		ids, err := idsIn(f.files[file.File])
		if err != nil {
			return err
		}
		all = append(all, ids...)
	}
	if slices.Sort(all); len(slices.Compact(all)) != seal.Events {
		return errors.New("a seal counts another number of events")
	}
	return nil
}

func (f *specFolder) verifyExport() error {
	var info struct {
		Format          int
		Archive, Tenant string
		First           string `json:"first_day"`
		Last            string `json:"last_day"`
	}
	if err := parseJSON(f.files["export.json"], &info); err != nil {
		return err
	}
	wanted, err := f.takeExportedHandovers(info.Archive)
	if err != nil {
		return err
	}
	lists := map[string]bool{}
	for _, day := range daysFrom(info.First, info.Last) {
		name := sealFileOf(info.Tenant, day)
		seal, err := parseSeal(name, f.files[name])
		if err != nil {
			return err
		}
		if id, known := f.ids[info.Tenant]; seal.Archive != info.Archive || known && id != seal.id() || !f.trusts(seal.Key) {
			return errors.New("a seal has another archive, tenant id or key")
		}
		if retired := f.retirementOf(seal.Key); retired != nil && retired.Time.Format(time.DateOnly) <= day {
			return errors.New("a seal is by a key that was retired before its day had ended")
		}
		for _, list := range f.listsOf(name) {
			lists[list] = true
		}
		for _, file := range seal.Files {
			if content := f.files[file.File]; len(content) != file.Bytes || sum(content) != file.SHA256 {
				return errors.New("a file does not match its seal")
			}
		}
		if err := f.checkDistinctIDs(seal); err != nil {
			return err
		}
		f.ids[info.Tenant], f.valid[name], wanted = seal.id(), seal, wanted+1+len(seal.Files)
	}
	if len(f.files) != 1+wanted+2*len(lists) {
		return errors.New("it has a file that no seal lists")
	}
	return nil
}

func daysFrom(first, last string) (days []string) {
	day, _ := time.Parse(time.DateOnly, first) // The vectors' dates are well formed.
	for ; day.Format(time.DateOnly) <= last; day = day.AddDate(0, 0, 1) {
		days = append(days, day.Format(time.DateOnly))
	}
	return days
}

// isSealed applies the section "Renamed tenants".
func (f *specFolder) isSealed(tenant, first, last string) bool {
	for _, day := range daysFrom(first, last) {
		sealed := false
		for folder, id := range f.ids {
			if id != f.ids[tenant] {
				continue
			}
			_, isValid := f.valid[sealFileOf(folder, day)]
			if !isValid && len(dataOf(f.listed, folder, day)) > 0 {
				return false
			}
			sealed = sealed || isValid
		}
		if !sealed {
			return false
		}
	}
	return true
}
