package checkpoint

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/coverage"
)

// The tables that only format 2 had.
const asideTable, overtakenTable = "aside", "overtaken"

func tablesOf(format int) []string {
	switch format {
	case 1:
		return tableNames[:8]
	case 2:
		return slices.Concat(tableNames[:11], []string{asideTable, overtakenTable})
	}
	return tableNames
}

// migrate brings an older state up to date. It is one transaction, so a crash
// leaves the one format or the other.
func (s *Store) migrate(format int) error {
	return s.guard(func() error {
		if err := s.db.Update(func(tx *bolt.Tx) error { return migrateFrom(format, tx) }); err != nil {
			return fmt.Errorf("migrating it to format %d: %w", FormatVersion, err)
		}
		return nil
	})
}

func migrateFrom(format int, tx *bolt.Tx) error {
	lacking := slices.DeleteFunc(slices.Clone(tableNames), func(name string) bool { return slices.Contains(tablesOf(format), name) })
	if err := initializeTables(tx, lacking); err != nil {
		return err
	}
	if format == 1 {
		return newTxn(tx).migrateFormat1()
	}
	return newTxn(tx).migrateFormat2()
}

func initializeTables(tx *bolt.Tx, names []string) error {
	for _, name := range names {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
	if err != nil {
		return err
	}
	return meta.Put([]byte(formatKey), []byte(strconv.Itoa(FormatVersion)))
}

func (t *txn) changeEachTenant(change func(id string, tenant *Tenant) error) error {
	tenants, err := t.tenants()
	if err != nil {
		return err
	}
	for id, tenant := range tenants {
		if err := change(id, &tenant); err != nil {
			return err
		}
		if err := putJSON(t.table(tenantsTable), id, tenant); err != nil {
			return err
		}
	}
	return nil
}

// migrateFormat1 counts the range from start to the mark as read.
func (t *txn) migrateFormat1() error {
	if err := t.countDeadBytes(); err != nil {
		return err
	}
	return t.changeEachTenant(func(_ string, tenant *Tenant) error {
		tenant.Polled = tenant.Mark
		tenant.Read.All = coverage.SetOf(coverage.Range{From: tenant.Scope.Start.Truncate(time.Second), To: tenant.Mark})
		return nil
	})
}

func (t *txn) migrateFormat2() error {
	err := t.changeEachTenant(func(id string, tenant *Tenant) error {
		tenant.Sweep = nil // It has not counted as a sweep does now, so it begins again.
		if strings.Contains(tenant.LastError, "auditshipper accept --tenant") {
			tenant.LastError = "" // It told of gaps, which are now reported from the gaps themselves.
		}
		return cmp.Or(t.reopenHeldBackDays(id, tenant), t.keepMisdated(id))
	})
	return cmp.Or(err, t.tx.DeleteBucket([]byte(asideTable)), t.tx.DeleteBucket([]byte(overtakenTable)))
}

// reopenHeldBackDays has the next sweep ship the records that format 2 counted as changed and never shipped.
func (t *txn) reopenHeldBackDays(tenantID string, tenant *Tenant) error {
	type settledInFormat2 struct {
		Day      time.Time `json:"day"`
		HeldBack int       `json:"changed"`
	}
	prefix := tenantPrefix(tenantID)
	return t.table(daysTable).scan(prefix, prefix, func(key, _ []byte) (bool, error) {
		day, err := getJSON[settledInFormat2](t.table(daysTable), string(key))
		if day.HeldBack > 0 {
			tenant.Unsettle(coverage.DayOf(day.Day))
		}
		return true, err
	})
}

// keepMisdated takes the misdated records from the table aside, which also held the old forms of changed
// records. An old form can be told by its second, which has the new one too.
func (t *txn) keepMisdated(tenantID string) error {
	aside := countTable{t.table(asideTable), tenantPrefix(tenantID)}
	var days coverage.Set
	err := aside.scan(time.Time{}, func(key RecordKey, _ int) bool {
		if !days.Holds(key.Time()) {
			days = append(days, coverage.DayOf(key.Time()))
		}
		return true
	})
	if err != nil {
		return err
	}
	for _, day := range days {
		inAside, hasOther := Counts{}, map[time.Time]bool{}
		var misdated pageCounts
		asideErr := aside.each(day, func(key RecordKey, count int) { inAside[key] = count })
		knownErr := t.seenCounts(tenantID).each(day, func(key RecordKey, _ int) {
			hasOther[key.Time()] = hasOther[key.Time()] || inAside[key] == 0
		})
		misdatedErr := aside.each(day, func(key RecordKey, count int) {
			if !hasOther[key.Time()] {
				misdated.keys, misdated.counts = append(misdated.keys, key), append(misdated.counts, uint32(count))
			}
		})
		_, err := t.misdatedCounts(tenantID).raise(misdated)
		err = cmp.Or(asideErr, knownErr, misdatedErr, err)
		if err != nil {
			return err
		}
	}
	return nil
}
