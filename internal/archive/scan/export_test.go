package scan

// IsPacked reports whether a day is kept in the small form.
func (d Days) IsPacked(i int) bool { return d[i].packed != nil }

// PackedDays counts those that the index keeps in the small form.
func (x *FileIndex) PackedDays() (days int) {
	for _, tenants := range x.packed {
		days += len(tenants)
	}
	return days
}

// PackSealedDays makes the index do what that of Scan does.
func (x *FileIndex) PackSealedDays() { x.packs = true }
