package reconcile

import "auditshipper/internal/checkpoint"

// changes finds the seconds that as many known records have left altogether as
// new ones have entered. It returns both forms of those records. Known records in
// aside have changed before, or are filed elsewhere.
func changes(api, collected, aside checkpoint.Counts) (newForms, oldForms checkpoint.Counts) {
	type traffic struct{ entered, left, shown int }
	seconds := map[int64]traffic{}
	for key, count := range api {
		t := seconds[key.Time().Unix()]
		if t.shown += count; collected[key] == 0 {
			t.entered += count
		}
		seconds[key.Time().Unix()] = t
	}
	for key, count := range collected {
		if t := seconds[key.Time().Unix()]; api[key] == 0 && aside[key] == 0 {
			t.left += count
			seconds[key.Time().Unix()] = t
		}
	}
	newForms, oldForms = checkpoint.Counts{}, checkpoint.Counts{}
	for key, count := range api {
		if t := seconds[key.Time().Unix()]; collected[key] == 0 && t.entered == t.left {
			newForms[key] = count
		}
	}
	for key, count := range collected {
		if t := seconds[key.Time().Unix()]; api[key] == 0 && (aside[key] > 0 && t.shown > 0 || aside[key] == 0 && t.entered == t.left) {
			oldForms[key] = count
		}
	}
	return newForms, oldForms
}
