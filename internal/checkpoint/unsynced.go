package checkpoint

// SkipSyncs gives up surviving a power cut, for tests that make a great many commits.
func (s *Store) SkipSyncs() {
	_ = s.update(func(*txn) error { // The writer alone reads the setting.
		s.db.NoSync = true
		return nil
	})
}
