package reconcile

import "auditshipper/internal/checkpoint"

// changes finds the seconds that as many known records have left altogether as
// new ones have entered. It returns both forms of those records.
func changes(api, collected checkpoint.Counts, standings map[checkpoint.RecordKey]checkpoint.Standing) (newForms, oldForms checkpoint.Counts) {
	type traffic struct {
		entered, left, shown int
		// overtaken is whether the new form of one that left may have been collected already.
		overtaken bool
	}
	isChange := func(t traffic) bool { return t.entered == t.left && !t.overtaken }
	seconds := map[int64]traffic{}
	for key, count := range api {
		t := seconds[key.Time().Unix()]
		if t.shown += count; collected[key] == 0 {
			t.entered += count
		}
		seconds[key.Time().Unix()] = t
	}
	for key, count := range collected {
		if t := seconds[key.Time().Unix()]; api[key] == 0 && standings[key] != checkpoint.Aside {
			t.left += count
			t.overtaken = t.overtaken || standings[key] == checkpoint.Overtaken
			seconds[key.Time().Unix()] = t
		}
	}
	newForms, oldForms = checkpoint.Counts{}, checkpoint.Counts{}
	for key, count := range api {
		if t := seconds[key.Time().Unix()]; collected[key] == 0 && isChange(t) {
			newForms[key] = count
		}
	}
	for key, count := range collected {
		t, aside := seconds[key.Time().Unix()], standings[key] == checkpoint.Aside
		if api[key] == 0 && (aside && t.shown > 0 || !aside && isChange(t)) {
			oldForms[key] = count
		}
	}
	return newForms, oldForms
}
