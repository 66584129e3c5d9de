package checkpoint

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/audit"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
)

// Everything of the tenant that leaves has one of these in it, and nothing of the one that stays has.
const (
	goneName, goneID, goneClient = "zanzibar", "id-7f3a9c", "client-51d0e2"
	goneContent                  = "xylophone"
	staysName, staysID           = "contoso", "id-stays"
)

var goneWords = []string{goneName, goneID, goneClient, goneContent}

func departure() Departure {
	return Departure{TenantID: goneID, Names: []string{goneName, goneID}, Words: goneWords[:3], OtherNames: map[string]bool{staysName: true}}
}

// recordsOf returns records with real fingerprints.
func recordsOf(t *testing.T, tenantID, content string, first, count int) (series []audit.Record) {
	for n := first; n < first+count; n++ {
		text := fmt.Appendf(nil, `{"actionTime":%q,"objectName":"%s %d"}`, epoch.Add(time.Duration(n)*time.Second).Format(time.RFC3339), content, n)
		record, err := audit.NewScanner(tenantID, text).Record()
		require.NoError(t, err)
		series = append(series, record)
	}
	return series
}

// collect adds the records, and returns their events.
func (r *rig) collect(id, name string, records []audit.Record, sinks ...string) (events []audit.Event) {
	r.add(Intake{TenantID: id, TenantName: name, Sinks: sinks}, records)
	for i := range records {
		events = append(events, records[i].Event(name, 1, epoch))
	}
	return events
}

func (r *rig) collectGone(first, count int, sinks ...string) []audit.Event {
	return r.collect(goneID, goneName, recordsOf(r.t, goneID, goneContent, first, count), sinks...)
}

func (r *rig) collectStaying(first, count int, sinks ...string) []audit.Event {
	return r.collect(staysID, staysName, recordsOf(r.t, staysID, "plain", first, count), sinks...)
}

// decoded returns the text of every bucket, with the spool's blocks unpacked.
func (r *rig) decoded() map[string]string {
	texts := map[string]string{}
	require.NoError(r.t, r.view(func(t *txn) error {
		err := t.tx.ForEach(func(name []byte, bucket *bolt.Bucket) error {
			var text []byte
			err := bucket.ForEach(func(key, value []byte) error {
				text = append(append(text, key...), value...)
				return nil
			})
			texts[string(name)] = string(text)
			return err
		})
		require.NoError(r.t, err)
		return t.eachBlock(func(b spooled) error {
			_, text, err := b.unpack(nil, nil)
			texts[spoolTable] += string(text)
			return err
		})
	}))
	return texts
}

func hasGoneWord(text string) bool {
	return slices.ContainsFunc(goneWords, func(word string) bool { return strings.Contains(strings.ToLower(text), word) })
}

// fillEveryBucket gives both tenants something everywhere. It returns what waits of the one that stays.
func (r *rig) fillEveryBucket() (forBehind, forAhead []audit.Event) {
	t := r.t
	for id, scope := range map[string]Scope{goneID: {ClientID: goneClient}, staysID: {ClientID: "other"}} {
		_, err := r.UpdateTenant(id, func(tenant *Tenant) { tenant.Scope = scope })
		require.NoError(t, err)
	}
	// The first sink is interrupted in a batch of the leaving tenant alone.
	gone := r.collectGone(0, 5000, "behind", "ahead", goneName+"-siem")
	require.NoError(t, r.SaveNote(r.read("behind", 1), []byte("logs/"+goneName)))
	forBehind = r.collectStaying(0, 3000, "behind", "ahead", goneName+"-siem")
	r.drain(goneName + "-siem")
	rejected := []DeadLetter{{Event: gone[0], Reason: goneContent}, {Event: forBehind[0], Reason: "the index " + goneName + " is closed"}}
	require.NoError(t, r.Acknowledge(r.read("ahead", 8000), rejected))
	forAhead = r.collectStaying(3000, 10, "behind", "ahead")
	forBehind = append(forBehind, forAhead...)

	// A replay mixes tenants in one block.
	filed := forBehind[2]
	filed.Filed = epoch
	require.NoError(t, r.Enqueue("ahead", []audit.Event{gone[1], forBehind[1], gone[2], filed}))
	forAhead = append(forAhead, forBehind[1], filed)

	for _, id := range []string{goneID, staysID} {
		misdated := Intake{TenantID: id, TenantName: "x", Sinks: []string{"drained"}, Range: coverage.DayOf(epoch.AddDate(1, 0, 0))}
		r.add(misdated, recordsOf(t, id, "misdated", 0, 1))
		r.drain("drained")
		require.NoError(t, r.Settle(id, []coverage.Range{coverage.DayOf(epoch)}, func(*Tenant, History) *SettledDay {
			return &SettledDay{Day: epoch, Covered: coverage.SetOf(coverage.DayOf(epoch))}
		}))
	}
	require.NoError(t, r.SetSinkError("behind", "400: cannot parse "+goneContent))

	conditions := condition.List{
		condition.NewError(condition.Gap, "", "").OfTenant(goneName),
		condition.NewError(condition.DeadLetters, "", "").OfSink(goneName + "-siem"),
		condition.NewError(condition.SinkFailing, goneContent, "").OfSink("behind"),
		condition.NewError(condition.ArchiveFaulty, "changed: "+goneName+"/2024/10", "").OfSink("vault"),
		condition.NewError(condition.Gap, "a gap", "").OfTenant(staysName),
	}
	times := map[string]time.Time{}
	for _, c := range conditions {
		times[c.Title()] = epoch
	}
	require.NoError(t, r.SetConditionTimes(times))
	for _, sink := range []string{"chat", goneName + "-siem"} {
		require.NoError(t, r.SetPosted(sink, Posted{At: epoch, Conditions: conditions}))
	}
	for dir, id := range map[string]string{"/vault": "", "/own/" + goneName: goneID} {
		require.NoError(t, r.UpdateArchive(dir, func(a *Archive) {
			a.TenantID, a.Faults, a.Fault = id, 1, "changed: "+goneName+"/2024/10"
			a.Found = map[string]Incomplete{goneID: {Reason: "a"}, staysID: {Reason: "b"}}
		}))
		require.NoError(t, r.SetSealings(dir, map[string]Sealing{goneID: {Done: 1}, staysID: {Done: 2, Refusal: "see " + goneName}}))
	}
	return forBehind, forAhead
}

func TestForgetTenantLeavesNoByteAndHarmsNoOtherTenant(t *testing.T) {
	r := newRig(t)
	forBehind, forAhead := r.fillEveryBucket()
	before := r.decoded()
	for bucket, text := range before {
		if bucket != metaBucket && bucket != scratchTable {
			require.True(t, hasGoneWord(text), "fillEveryBucket must put the tenant into %s", bucket)
		}
	}
	d := departure()
	d.Archives, d.Folders, d.Sinks = []string{"/own/" + goneName}, map[string][]string{"/vault": {goneName}}, []string{goneName + "-siem"}

	erased, err := r.PreviewForgetTenant(d)
	require.NoError(t, err)
	assert.Equal(t, Erased{Undelivered: []Undelivered{{Sink: "ahead", Backlog: 2, DeadLetters: 1}, {Sink: "behind", Backlog: 5000}}, Sinks: d.Sinks}, erased)
	require.True(t, reflect.DeepEqual(before, r.decoded()), "a preview changes nothing")

	require.NoError(t, r.ForgetTenant(d))
	size := r.SpoolBytes()
	r.reopen()

	assert.Equal(t, size, r.SpoolBytes())
	for bucket, text := range r.decoded() {
		assert.False(t, hasGoneWord(text), bucket)
	}
	raw, err := os.ReadFile(r.file())
	require.NoError(t, err)
	assert.False(t, hasGoneWord(string(raw)))
	files, err := os.ReadDir(r.dir)
	require.NoError(t, err)
	assert.Len(t, files, 1)

	assert.Zero(t, r.add(Intake{TenantID: staysID, Sinks: []string{"behind"}}, recordsOf(t, staysID, "plain", 0, 3010)).New)
	assert.Equal(t, removedReason, r.cursorOf("behind").LastError)
	assert.Equal(t, forBehind, r.drain("behind"))
	assert.Equal(t, forAhead, r.drain("ahead"))
	var letters []DeadLetter
	require.NoError(t, r.DeadLetters("ahead", func(letter DeadLetter) error {
		letters = append(letters, letter)
		return nil
	}))
	assert.Equal(t, []DeadLetter{{Event: forBehind[0], Reason: "the index *** is closed"}}, letters)
	dropped, err := r.DropDeadLetters("ahead")
	require.NoError(t, err)
	assert.Equal(t, 1, dropped)
	assert.Zero(t, r.SpoolBytes(), "no block waits for the sink that was removed")

	days, err := r.SettledDays(staysID)
	require.NoError(t, err)
	assert.Len(t, days, 1)
	posted, err := r.Posted("chat")
	require.NoError(t, err)
	assert.Len(t, posted.Conditions, 3)
	times, err := r.ConditionTimes()
	require.NoError(t, err)
	assert.Len(t, times, 3)
	sealings, err := r.Sealings("/vault")
	require.NoError(t, err)
	assert.Equal(t, map[string]Sealing{staysID: {Done: 2, Refusal: "see ***"}}, sealings)
	vault, err := r.Archive("/vault")
	require.NoError(t, err)
	assert.Equal(t, 1, vault.Faults)
	assert.Equal(t, map[string]Incomplete{staysID: {Reason: "b"}}, vault.Found)
	assert.True(t, vault.HasAccepted(goneName))
	assert.False(t, vault.HasAccepted(staysName))
}

func TestForgetTenantRefusesWhatItDoesNotKnow(t *testing.T) {
	for name, add := range map[string]func(*txn) error{
		"bucket": func(t *txn) error {
			t.dirty = true
			_, err := t.tx.CreateBucket([]byte("later"))
			return err
		},
		"key": func(t *txn) error { return putJSON(t.table(totalsTable), "later", 1) },
	} {
		r := newRig(t)
		require.NoError(t, r.ForgetTenant(departure()), "a new bucket needs an entry in erasures")
		r.collectGone(0, 1, "a")
		require.NoError(t, r.update(add))

		require.ErrorContains(t, r.ForgetTenant(departure()), name+` "later"`)

		assert.Len(t, r.drain("a"), 1)
	}
}

// setTexts puts the text into every string below the value.
func setTexts(value reflect.Value, text string) {
	switch value.Kind() {
	case reflect.String:
		value.SetString(text)
	case reflect.Struct:
		for i := range value.NumField() {
			if value.Field(i).CanSet() {
				setTexts(value.Field(i), text)
			}
		}
	case reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
		setTexts(value.Index(0), text)
	case reflect.Map:
		element := reflect.New(value.Type().Elem()).Elem()
		setTexts(element, text)
		value.Set(reflect.MakeMap(value.Type()))
		value.SetMapIndex(reflect.ValueOf(staysID), element)
	}
}

// fieldsWithGoneWord returns the paths of such strings below the value.
func fieldsWithGoneWord(value reflect.Value, path string) (paths []string) {
	switch value.Kind() {
	case reflect.String:
		if hasGoneWord(value.String()) {
			paths = []string{path[1:]}
		}
	case reflect.Struct:
		for i := range value.NumField() {
			paths = append(paths, fieldsWithGoneWord(value.Field(i), path+"."+value.Type().Field(i).Name)...)
		}
	case reflect.Slice, reflect.Map:
		for _, element := range value.Seq2() {
			paths = append(paths, fieldsWithGoneWord(element, path)...)
		}
	}
	return paths
}

// A new field of Archive fails this test, until it is erased or named here.
func TestEveryTextOfAnArchiveIsErasedOrKnownToStay(t *testing.T) {
	var archive Archive
	setTexts(reflect.ValueOf(&archive).Elem(), goneName)
	e := &eraser{Departure: new(departure()), redactor: newRedactor(goneWords)}

	e.eraseFromArchive(&archive, nil)

	left := slices.DeleteFunc(fieldsWithGoneWord(reflect.ValueOf(archive), ""), func(path string) bool {
		// These are hashes, keys and the API's product codes.
		return slices.ContainsFunc([]string{"Anchor.", "Through.", "Before.", "End.", ".Head", ".Filters."}, func(part string) bool { return strings.Contains(path, part) })
	})
	reported := []string{"Sink", "MirrorURL", "Mirror.Place", "MirrorRefusal.Place", "MirrorAudit.Place", "Verification.BeyondRepair", "Verification.AcceptedFiles"}
	assert.ElementsMatch(t, append(reported, "TenantID", "Retention", "Waiting"), left)
}

func TestForgetTenantGoesByTheIDWhereANameWasReused(t *testing.T) {
	r := newRig(t)
	// Both have the very same records, and one of them twice.
	twice := slices.Repeat(recordsOf(t, goneID, "same", 0, 1), 2)
	r.collect(goneID, "reused", append(twice, recordsOf(t, goneID, "same", 1, 2)...), "a")
	stays := r.collect(staysID, "reused", recordsOf(t, staysID, "same", 0, 3), "a")

	require.NoError(t, r.ForgetTenant(Departure{TenantID: goneID}))

	assert.Equal(t, stays, r.drain("a"))
}

func TestForgetTenantSparesAnInterruptedBatchOfSeveralTenants(t *testing.T) {
	r := newRig(t)
	r.collectGone(0, 2, "a")
	stays := r.collectStaying(0, 3, "a")
	require.NoError(t, r.SaveNote(r.read("a", 5), []byte("note")))
	r.collectStaying(3, 1, "a")
	d := departure()

	require.ErrorIs(t, r.ForgetTenant(d), ErrInterrupted)
	assert.Len(t, r.read("a", 100).Events, 5)

	d.StoresApart = map[string]bool{"a": true}
	require.NoError(t, r.ForgetTenant(d))
	batch := r.read("a", 100)
	assert.Equal(t, stays, batch.Events, "the batch ends where it did")
	assert.Equal(t, "note", string(batch.Note))
}

func TestRedactTakesWholeWordsOnly(t *testing.T) {
	text := "Contoso/contoso/contoso, contoso-eu, mycontoso, a.b and axb"
	newRedactor([]string{"contoso", "a.b"}).redact(&text)
	assert.Equal(t, "***/***/***, contoso-eu, mycontoso, *** and axb", text)
}
