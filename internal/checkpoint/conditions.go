package checkpoint

import "time"

const conditionsKey = "conditions"

// ConditionTimes returns when each condition was first noticed, by its title.
func (s *Store) ConditionTimes() (times map[string]time.Time, err error) {
	err = s.view(func(t *txn) error {
		times, err = getJSON[map[string]time.Time](t.table(totalsTable), conditionsKey)
		return err
	})
	return times, err
}

// SetConditionTimes replaces them.
func (s *Store) SetConditionTimes(times map[string]time.Time) error {
	return s.update(func(t *txn) error { return putJSON(t.table(totalsTable), conditionsKey, times) })
}
